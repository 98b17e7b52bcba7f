import io
import warnings
import zipfile

import pytest

from dmchain.errors import InputError, InputWarning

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
        ("\n", "is empty"),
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


def zipped(name, content):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
    return data.getvalue()


@pytest.mark.parametrize("kind", [".xlsx", ".ods", ".xls"])
def test_a_workbook_is_named_whatever_it_is_called(from_files, kind):
    data = {
        ".xlsx": zipped("xl/workbook.xml", "<workbook/>"),
        ".ods": zipped("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ".xls": bytes.fromhex("d0cf11e0a1b11ae1") + bytes(16) + b">",
    }[kind]
    for toml in MAPPED, CALIBRATED:
        with pytest.raises(InputError, match=rf"\({kind}\).*save the sheet as CSV"):
            from_files(toml, map=data, gains=data)


@pytest.mark.parametrize(
    ("toml", "sheet", "words"),
    [
        (MAPPED, "chip,output,x,y,color\n1,1,1,1,R\n1,2,1,2,R", "from 1: .* chip, output, x or y$"),
        (MAPPED, "chip,output,x,y,color\n0,16,0,0,R\n0,1,1,0,R", "from 1: it has no 0 under output$"),
        (MAPPED, "chip,output,x,y,color\n2,0,0,0,R\n0,1,1,0,R", "everything counts from 0$"),
        (CALIBRATED, "chip,gain\n1,0.5\n2,0.9", "from 1: it has no 0 under chip$"),
    ],
)
def test_counting_from_1_is_named_with_every_column_that_does(from_files, toml, sheet, words):
    with pytest.raises(InputError, match=words):
        from_files(toml, map=sheet, gains=sheet)


def test_a_map_from_1_that_happens_to_fit_gets_a_warning(from_files):
    with pytest.warns(InputWarning, match="counts from 0"):
        from_files(MAPPED, map="chip,output,x,y,color\n1,1,1,1,R")


@pytest.mark.parametrize(("column", "cell"), [("pin", "7"), ("led", "OUT7"), ("side", "left")])
def test_a_column_that_widens_a_row_is_named_and_the_gains_stay(from_files, column, cell):
    with pytest.warns(InputWarning, match=f"'{column}' is ignored, so line 2 applies to 12 LEDs"):
        display = from_files(CALIBRATED, gains=f"chip,{column},gain\n0,{cell},0.5")
    assert display.calibration == (0.5,) * 16 + (1,) * 16


def test_a_refusal_names_the_column_that_was_passed_over(from_files):
    with pytest.raises(InputError, match=r"an earlier row.*'pin' is ignored"):
        from_files(CALIBRATED, gains="chip,pin,gain\n0,1,0.5\n0,2,0.6")
    with pytest.raises(InputError, match=r"color is missing.*'die' is ignored"):
        from_files(MAPPED, map="chip,output,x,y,die\n0,0,0,0,R")


@pytest.mark.parametrize(
    "sheet",
    [
        "chip,gain,Note\n0,0.5,3",
        "chip,output,gain,bin\n0,1,0.5,3",
        "chip,gain,pin\n0,0.5,",
        "chip,gain,mA\n0,0.5,19.5",
    ],
)
def test_a_column_that_widens_nothing_is_passed_over_in_silence(from_files, sheet):
    with warnings.catch_warnings(action="error"):
        assert from_files(CALIBRATED, gains=sheet).calibration[1] == 0.5


def test_gains_for_a_whole_column_and_a_whole_line(from_files):
    gains = from_files(CALIBRATED, gains="x,y,gain\n0,,0.5\n,1,0.25").calibration
    assert gains[:15:3] == (0.5, 1, 0.125, 0.25, 1)
