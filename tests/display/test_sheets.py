import pytest

from dmchain.errors import InputError

CHAIN = '[chain]\nchip = "DM634"\nlength = 2\n[display]\nwidth = 2\nheight = 2\n'
MAPPED = CHAIN + '[layout]\nmap = "map.csv"'
CALIBRATED = CHAIN + 'calibration = "gains.csv"'
MAP = "chip,output,x,y,color\n0,3,1,0,G\n1,0,0,1,R\n1,15,1,1,B\n"
GAINS = "chip,output,gain\n0,1,0.5\n0,2,0.875\n"


def variants(sheet):
    header, _, body = sheet.partition("\n")
    return [
        sheet,
        sheet.encode("utf-8-sig"),
        sheet.replace(",", "\t").encode("utf-16"),
        sheet.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        sheet.upper(),
        f"{header},remarks\n" + body.replace("\n", ",seen in May\n"),
        sheet.replace(",", " , "),
        f"Façade, east; chip by chip\n\n{header}\n,,\n\n{body}\n# checked\n".encode("cp1252"),
        "".join('"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in sheet.splitlines()),
        "sep=;\n" + sheet.replace(",", ";").replace("\n", ";\n"),
    ]


@pytest.mark.parametrize(
    "sheet", [*variants(MAP), MAP + "0,4,,,\n", MAP.replace("color", "Colour").replace("G", "green")]
)
def test_a_map_places_each_led(from_files, sheet):
    display = from_files(MAPPED, map=sheet)
    leds = {output: led for output in range(32) if (led := display.locate(output))}
    assert leds == {3: (1, 0, "G"), 16: (0, 1, "R"), 31: (1, 1, "B")}


def test_a_map_reaches_chains_and_rows_and_may_be_sparser_than_the_picture(from_files):
    toml = (
        "[chain]\nchip='DM137'\nlength=1\ncount=2\n[display]\nwidth=99\nheight=99\ncolors='W'\nscan_rows=2\n"
    )
    display = from_files(toml + "[layout]\nmap='map.csv'", map="x,y,row,chain,chip,output\n98,7,1,1,0,5")
    assert display.locate(53) == (98, 7, "W")


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        (MAP + "0,3,0,0,R", "line 5: this output is already"),
        (MAP + "2,0,0,0,R", "line 5: chip = '2' must be a whole number from 0 to 1"),
        (MAP + "0,0,2,0,R", "line 5: x = '2'"),
        (MAP + "0,0,0,0,W", "line 5: color = 'W'"),
        (MAP + "0,0,0,0", "line 5: color is missing"),
        (MAP + "#REF!,0,0,0,R", "line 5: chip = '#REF!'"),
        ("0,3,1,0,G", "no header"),
        ("chip,output,x,y,x", "two columns named x"),
        ("chip,output,x,y", "places no LED"),
    ],
)
def test_a_wrong_map_is_refused_with_its_line(from_files, sheet, words):
    with pytest.raises(InputError, match=words):
        from_files(MAPPED, map=sheet)


@pytest.mark.parametrize("sheet", [*variants(GAINS), GAINS.replace("0.5", "50 %")])
def test_gains_for_single_outputs(from_files, sheet):
    assert from_files(CALIBRATED, gains=sheet).calibration == (1, 0.5, 0.875) + (1,) * 29


def test_gains_for_chips_colours_and_pixels_multiply(from_files):
    sheet = "chip,x,y,color,gain\n0,,,,0.5\n0,,,B,0.5\n,1,0,,0.5\n,0,1,R,0.25\n"
    assert from_files(CALIBRATED, gains=sheet).calibration[:12] == (
        *(0.5, 0.5, 0.25),
        *(0.25, 0.25, 0.125),
        *(0.125, 0.5, 0.25),
        *(0.5, 0.5, 0.25),
    )


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        ("chip,gain\n0,0,9", "line 2: a value has no column"),
        ("chip,gain,note\n0,0,9", "line 2: .*decimal comma"),
        ("chip,gain\n0,1.1", "from 0 to 1"),
        ("chpi,gain\n0,0.9", "unknown column 'chpi'"),
        ("Chip no.,output,gain\n0,0,0.9", "did you mean chip"),
        ("module,gain\n0,0.9", "no column names the LEDs"),
        ("chip,gain\n0,0.9\n0,0.8", "line 3: an earlier row"),
        ("chip,x,gain\n0,0,0.9", "not by both"),
    ],
)
def test_a_doubtful_calibration_is_refused(from_files, sheet, words):
    with pytest.raises(InputError, match=words):
        from_files(CALIBRATED, gains=sheet)
