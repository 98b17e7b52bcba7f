import pytest

from dmchain.errors import InputError

SIGN = "[chain]\nchip='DM13H'\nlength=1\n[display]\nwidth=2\nheight=3\ncolors='GR'\n[layout]\nmap='map.csv'\n"
WLED = '{"n": "star", "width": 2, "height": 3,\n"map": [3,-1, 1,0, -1,4]}'
GRID = '<?xml version="1.0" encoding="UTF-8"?>\n<custommodel parm1="2" parm2="3" CustomModel="4,;2,1;,5"/>'
PACKED = '<model CustomWidth="2" CustomHeight="3" CustomModelCompressed="1,1,1;2,1,0,0;4,0,0;5,2,1;"/>'


def leds(display):
    return {output: led for output in range(display.outputs) if (led := display.locate(output))}


@pytest.mark.parametrize(
    "file",
    [
        WLED,
        WLED.encode("utf-16"),
        '{"map":[3,-1,1,0,-1,4,\r\n]}',
        f"```json\n// the star\n{WLED}\n```",
        GRID,
        GRID.encode("utf-16"),
        GRID.replace("/>", '><subModel name="é"/></custommodel>').encode("cp1252"),
        PACKED,
        f"<models>{PACKED}</models>",
    ],
)
def test_numbered_pixels_take_the_outputs_in_order_whatever_the_file_is_called(from_files, file):
    green = {0: (1, 1), 2: (0, 1), 6: (0, 0), 8: (1, 2)}
    expected = {n + k: (*place, color) for n, place in green.items() for k, color in enumerate("GR")}
    assert leds(from_files(SIGN, map=file)) == expected


def test_pixels_past_the_end_of_a_wled_map_keep_their_own_numbers_where_those_are_free(from_files):
    short = leds(from_files(SIGN, map='{"map": [1, 0, 4]}'))
    green = {output // 2: (x, y) for output, (x, y, color) in short.items() if color == "G"}
    assert green == {1: (0, 0), 0: (1, 0), 4: (0, 1), 3: (1, 1), 5: (1, 2)}


def test_unused_outputs_are_skipped(from_files):
    assert list(leds(from_files(SIGN + "unused=[0,3]", map=WLED))) == [1, 2, 4, 5, 8, 9, 10, 11]


def test_a_csv_title_may_begin_with_a_bracket(from_files):
    for title in "[2024] sign", "<draft>", "{old}", "[1] sign":
        assert leds(from_files(SIGN, map=f"{title}\nchip,output,x,y,color\n0,0,1,2,R")) == {0: (1, 2, "R")}


REFUSALS = {
    "is 3x3 pixels, but must cover 2x3": WLED.replace('h": 2', 'h": 3'),
    "has 7 entries": '{"map":[0,1,2,3,4,5,6]}',
    r"LED 1 is at both \(0, 0\) and \(0, 1\)": WLED.replace("[3", "[1"),
    "needs 18 outputs, but the chips have 16": WLED.replace("4]", "8]"),
    "is 1.5": WLED.replace("4]", "1.5]"),
    "is true": WLED.replace("4]", "true]"),
    "a nested list": WLED.replace("4]", "[4]]"),
    "places no LED": '{"map":[-1,-1,-1,-1,-1,-1]}',
    "not valid JSON at line 2": WLED[:-1],
    "nested": "[" * 90_000,
    "Fadecandy": '[{"point": [0, 0, 1]}]',
    "Pixelblaze map, whose": "[[0, 0], [0.5, 1]]",
    "Pixelblaze map in JavaScript": "// ring\nfunction (pixelCount) { return [] }",
    "gap file": "[1, 1, 0, -1, 1, 1]",
    "is 2x4 pixels": GRID.replace(",5", ",5;6,"),
    "several layers": GRID.replace(",5", ",5|6,;,;,"),
    "Depth": PACKED.replace("2,1,0,0", "2,1,0,1"),
    r"node 5 is at \(1, 7\)": PACKED.replace("5,2,1", "5,7,1"),
    "2 xLights custom models": f"<models>{PACKED * 2}</models>",
    "'matrixmodel', with no grid": '<matrixmodel parm1="2"/>',
    "XML entities": '<!DOCTYPE m [<!ENTITY a "1,2">]><custommodel CustomModel="&a;"/>',
    "nested too deeply": "<a>" * 90_000,
    "not valid XML": GRID[:-2],
}


@pytest.mark.parametrize("words", REFUSALS)
def test_what_cannot_be_read_is_named(from_files, words):
    with pytest.raises(InputError, match=f"map.csv: .*{words}"):
        from_files(SIGN, map=REFUSALS[words])


TILED = (
    "[chain]\nchip='DM13H'\nlength=2\n[display]\nwidth=4\nheight=1\ncolors='W'\nscan_rows=2\n"
    "[panels]\nwidth=2\nheight=1\n[layout]\nmap='map.csv'"
)


def test_a_scanned_panel_is_numbered_over_its_own_chips(from_files):
    placed = leds(from_files(TILED, map='{"map":[17,0]}'))
    assert {output: x for output, (x, _, _) in placed.items()} == {0: 1, 16: 3, 33: 0, 49: 2}


def test_a_tiled_map_cannot_pick_one_panel(from_files):
    with pytest.raises(InputError, match="panel = '1' picks one panel"):
        from_files(TILED, map="panel,row,chip,output,x,y\n1,0,0,0,0,0")
