"""`init` and `check`, and how every command fails."""

import json
import re
import signal
from dataclasses import replace
from pathlib import Path

import pytest

from dmchain.chips import CHIPS
from dmchain.cli import main
from dmchain.display import Timing, load, review

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command in an empty folder, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return stop.value.code, *capsys.readouterr()

    return run


def write(chip="DM634", chain="", rest=""):
    Path("d.toml").write_text(
        f"[chain]\nchip='{chip}'\nlength=3\n{chain}\n[display]\nwidth=4\nheight=4\n{rest}"
    )
    return "d.toml"


@pytest.fixture
def figures(run):
    def figures(*args, **settings):
        status, out, err = run("check", write(*args, **settings), "--json")
        assert status == 0, err
        return json.loads(out)

    return figures


@pytest.mark.parametrize("chip", CHIPS)
def test_init_writes_a_file_that_passes_check_even_with_every_suggestion_taken(run, chip):
    assert run("init", "--chip", chip.lower())[0] == 0
    path = Path("display.toml")
    assert (load(path).chip.name, run("check", path)[0]) == (chip, 0)
    path.write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text()).replace("length = 3", "length = 4"))
    assert (load(path).layout.serpentine, run("check", path)[0]) == (True, 0)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--width 64 --height 64 --count 8 --scan-rows 8", (12, 64, 64)),
        ("--length 12", (12, 8, 8)),
        ("--length 2 --width 16 --colors W", (2, 16, 2)),
        ("--length 2 --height 1", (2, 10, 1)),
    ],
)
def test_init_works_out_the_size_that_is_left_open(run, options, expected):
    run("init", "--chip", "DM634", *options.split())
    display = load("display.toml")
    assert (display.length, display.width, display.height) == expected


def test_init_takes_as_many_chains_as_the_board_needs(run):
    assert run("init", *"--chip DM137 --width 160 --height 96 --depth 8 --scan-rows 16".split())[0] == 0
    assert load("display.toml").count > 1
    assert run("check", "display.toml")[0] == 0


@pytest.mark.parametrize(
    "options",
    [
        "--chip DM634 --width 48 --height 48 --board icestick",
        "--chip DM13H --width 32 --height 32 --count 16 --depth 4",
        "--panel hub75 --width 256 --height 128 --depth 8",
    ],
)
@pytest.mark.slow
def test_init_refuses_what_cannot_fit_and_each_option_that_it_names_works(run, options):
    status, _, err = run("init", *options.split())
    assert (status, Path("display.toml").exists()) == (2, False)
    ways, _, boards = err.strip().partition("it would fit with ")[2].partition("another board ")
    cures = [way.replace(" and ", " ") for way in ways.split(", or ") if way]
    cures += [f"--board {name}" for name in re.findall(r"\w+", boards)[:1]]
    assert cures
    for cure in cures:
        cured = dict(re.findall(r"(--\S+) (\S+)", f"{options} {cure}"))
        assert run("init", *(f"{name}={value}" for name, value in cured.items()), "--force")[0] == 0
        assert run("check", "display.toml")[0] == 0


@pytest.mark.slow
def test_init_writes_chains_of_a_given_length_that_do_not_fit_with_a_warning(run):
    status, _, err = run("init", *"--chip DM634 --length 400 --board icestick".split())
    assert (status, load("display.toml").length) == (0, 400)
    assert "warning: the display needs" in err


@pytest.mark.parametrize(
    ("board", "notes"),
    [
        ("name='icestick'", []),
        ("name='icestick'\nbaud=6000000", ["on a Mac, set baud = 3000000"]),
        ("name='tinyfpga_bx'", ["tinyprog -b"]),
    ],
)
def test_check_has_notes_on_macos_and_a_bootloader(run, board, notes):
    out = run("check", write(rest=f"[board]\n{board}"))[1]
    assert re.findall("(?m)^Note .*(on a Mac, set baud = 3000000|tinyprog -b)", out) == notes


def test_init_keeps_an_existing_file(run):
    Path("display.toml").write_text("mine")
    assert run("init", "--chip", "DM634")[0] == 2
    assert run("init", "--chip", "DM999", "--force")[0] == 2
    assert Path("display.toml").read_text() == "mine"


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_examples_pass_without_a_warning(run, example):
    status, out, err = run("check", example)
    assert (status, err) == (0, "")
    for topic in "Shift clock", "On the wire", "Over the link", "Memory", "Level shifters", "dai0":
        assert topic in out


@pytest.mark.parametrize(
    ("chip", "chain", "rest", "clock_mhz", "limit"),
    [
        ("DM634", "", "", 25, "rating"),
        ("DM634", "", "[board]\nname='icebreaker'", 24.75, "system clock"),
        ("DM631", "", "", 1000 / 47.16, "cascade"),
        ("DM634", "clock_mhz=5", "", 5, "clock_mhz"),
    ],
)
def test_the_shift_clock_and_its_limit(figures, chip, chain, rest, clock_mhz, limit):
    found = figures(chip, chain, rest)
    assert found["clock_hz"] == pytest.approx(clock_mhz * 1e6)
    assert limit in found["clock_limit"]


def test_the_block_rams_that_are_kept_for_a_users_design_are_named(run):
    with_link, without = (run("check", EXAMPLES / "hub75.toml", flag)[1] for flag in ("--link", "--no-link"))
    used = int(re.search(r"(\d+) of 30 block RAMs,", with_link)[1])
    assert f"{used + 8} of 30 block RAMs (8 of them kept free for your design)," in without


def test_rates_and_memory_follow_from_the_bits_of_a_frame(figures):
    found, bits = figures(), 3 * 16 * 16
    assert 25e6 / (bits + 8) <= found["wire_frame_hz"] <= 25e6 / bits
    assert 0.75 < found["link_frame_hz"] / (3e6 / 10 / (bits / 8)) < 1
    assert found["memory"]["frame_bits"] >= 2 * bits


@pytest.mark.parametrize(
    ("chip", "chain", "to_chips", "from_chips"),
    [
        ("DM634", "", True, True),
        ("DM634", "vcc=3.3", False, False),
        ("DM634", "readback=false", True, False),
        ("DM137", "readback=false", True, False),  # ALARM is open-drain
        ("DM13H", "vcc=4.5", True, True),  # 0.7 VCC is 3.15 V, too near the FPGA's 3.3
        ("DM13H", "vcc=4", False, True),
    ],
)
def test_level_shifters(figures, chip, chain, to_chips, from_chips):
    assert figures(chip, chain)["level_shifters"] == {"to_chips": to_chips, "from_chips": from_chips}


@pytest.mark.parametrize(
    ("chip", "chain", "ties"),
    [
        ("DM133", "", {"SOMODE": "GND"}),
        ("DM137", "", {"SDO": "GND"}),
        ("DM137", "dao_edge='falling'", {"SDO": "VCC"}),
        ("DM631", "dao_edge='falling'", {"SOMODE": "VCC"}),
        ("DM633", "", {"SOMODE": "GND"}),
        ("DM634", "pwm_clock='external'", {}),
        ("DM13H", "", {}),
    ],
)
def test_the_pins_to_tie(figures, run, chip, chain, ties):
    assert figures(chip, chain)["ties"] == ties
    assert re.findall(r"(\w+) of every chip to (\w+)", run("check", "d.toml")[1]) == list(ties.items())


@pytest.mark.parametrize(
    ("chip", "chain", "words"),
    [
        ("DM631", "", "0.5 ns of setup margin from chip to chip, typically; clock_mhz = 19.1 leaves 5 ns"),
        ("DM634", "", "5.4 ns of setup margin from chip to chip, typically\n"),  # 40.4 - 25 - 10
        ("DM634", "dao_edge='falling'", "clock_mhz = 17 leaves"),  # half a period of 14.4 + 10 + 5 ns
        ("DM133", "", "the setup margin is not known"),
    ],
)
def test_the_cascades_setup_margin(run, chip, chain, words):
    assert words in run("check", write(chip, chain, "[board]\nname='icebreaker'"))[1]


def test_the_pacing_for_a_sender_that_reads_no_replies(figures):
    pacing = figures(rest="[board]\nbaud=1000000")["pacing"]
    assert 768 / 25e6 <= pacing["gap_s"] < 40e-6  # 768 bits to shift; a byte takes 10 us
    assert pacing["gap_bytes"] == 4
    assert 96 < pacing["frame_bytes"] < 96 + 12


def test_the_figures_of_the_light(figures):
    scanned, steady = figures("DM634", "pwm_clock='external'", "scan_rows=2"), figures("DM137")
    assert scanned["flicker_hz"] == pytest.approx(25e6 / 2**16 / 2, rel=0.01)
    assert (scanned["unit_ns"], scanned["light_error_lsb"]) == (40, 0)
    assert (steady["flicker_hz"], steady["unit_ns"], steady["warnings"]) == (None, None, [])


@pytest.mark.slow
def test_a_warning_names_no_cure_that_would_be_refused(figures):
    # A system clock of 30 MHz reads 8.5 Mbaud at most.
    warnings = figures("DM634", "clock_mhz=15", "[board]\nname='icebreaker'\nbaud=7000000")["warnings"]
    assert [words.split("; ")[1] for words in warnings] == ["use at most 6000000", "use 6000000"]
    # 32 rows of 12 planes of 48 bits take 18 ms at 1 MHz, so 100 Hz is out of reach.
    [flicker] = figures("DM137", "clock_mhz=1", "depth=12\nscan_rows=32")["warnings"]
    assert "refresh_hz" not in flicker


def test_a_light_error_and_a_shortened_program_are_warned_of(run):
    timing = Timing(load(write("DM137", rest="depth=4")), compact=True)
    timing.program = replace(timing.program, light_error=0.75)
    error, memory = review.warnings(timing)
    assert "off by up to 0.75 steps" in error
    assert "only the shorter program" in memory


def test_check_prints_the_sense_resistors_of_the_datasheet(run):
    _, out, _ = run("check", write("DM133", "short_sense=true", "[power]\nled_ma={R=20, G=15, B=10}"))
    assert "R 247 ohms, G 203 ohms, B 305 ohms" in out


@pytest.mark.parametrize(
    ("chip", "chain", "words"),
    [
        ("DM137", "", "2.5 to 4.2 V; on 5 V good LEDs can read as shorted"),
        ("DM13H", "", "5 to 6.7 V; on 5 V shorts are missed"),
        ("DM13H", "short_threshold='low'", "4.17 to 5.87 V; on 5 V it works"),
        ("DM634", "vcc=4", "2.6 to 4.3 V"),
    ],
)
def test_check_says_whether_the_short_test_works_on_the_leds_supply(run, chip, chain, words):
    assert words in run("check", write(chip, chain))[1]


@pytest.mark.parametrize(
    ("chip", "chain", "rest", "words"),
    [
        ("DM631", "clock_mhz=24", "", "cascade limit"),
        ("DM634", "", "[board]\nbaud=8000000", "FTDI"),
        ("DM634", "rext_ohms=20000", "colors='B'", "outside the chip's range"),
        ("DM634", "", "[power]\nled_volts=12", "sees up to 10.3 V, and DM634 should see at most 2.5 V"),
        ("DM137", "vcc=3.3\nrext_ohms=9000", "colors='W'", "up to 2 V, and DM137 should see at most 1.65 V"),
        ("DM133", "", "[power]\nled_ma={R=65}", "outside the chip's range"),
        ("DM13H", "vcc=3.3", "[power]\nled_ma={R=80}", "not stated for vcc = 3.3"),
        ("DM634", "gbc=47", "colors='B'\n[power]\nled_ma={B=40}", "REXT sets 80 mA before GBC"),
        (
            "DM634",
            "rext_ohms=2200",
            "colors='B'\n[power]\nambient_c=85\npackage='ssop24'",
            "SSOP24 allows 0.36 W",
        ),
        (
            "DM137",
            "rext_ohms=2000",
            "colors='W'\n[power]\npackage='ssop28'",
            "SSOP28 allows 0.75 W, for 110 C",
        ),
        ("DM634", "rext_ohms=2200", "colors='B'\n[power]\nled_volts=4", "read as open"),
        ("DM634", "pwm_clock='external'\ndao_edge='falling'", "", "do not tie that pin"),
        ("DM634", "pwm_clock='external'", "scan_rows=8", "scan fewer rows or take a chip with a shorter PWM"),
        ("DM634", "pwm_clock='external'\nclock_mhz=2", "", "raise clock_mhz, set pwm_clock = 'internal'"),
        ("DM137", "clock_mhz=1", "depth=12\nscan_rows=32", "lower depth"),
    ],
)
def test_warnings(figures, chip, chain, rest, words):
    [warning] = figures(chip, chain, rest)["warnings"]
    assert words in warning


def test_a_monitor_is_refused_by_its_option_where_there_is_no_live_test(run):
    status, _, error = run("serve", EXAMPLES / "hub75.toml", "--port", "absent", "--monitor", 60)
    assert status == 2 and "leave --monitor out, since DM13A does not have the method monitor" in error


def test_a_lower_led_supply_is_advised_only_where_every_colour_can_bear_it(figures):
    def warnings(volts, red="[1.7, 2.2]", colors="RGB"):
        power = f"[power]\nled_volts={volts}\nforward_volts={{R={red}}}"
        return figures("DM634", "", f"colors='{colors}'\n{power}")["warnings"]

    [warning] = warnings(5)
    assert "lower led_volts" not in warning and "resistors that drop 0.8 V for R," in warning
    assert warnings(5, red="[2.5, 3.0]") == []
    [warning] = warnings(5, colors="R")
    assert "lower led_volts to 4.2," in warning
    assert warnings(4.2, colors="R") == []


@pytest.mark.parametrize(
    ("command", "settings", "words"),
    [
        ("check d.toml", {"chip": "DM643"}, "did you mean DM634"),
        ("check d.toml", {"chain": "clock_mhz=30"}, "rating of 25"),
        ("check d.toml", {"rest": "colors='RGBW'"}, "need 64 outputs, but the chips have 48"),
        ("check d.toml", {"rest": "[board]\nbaud=50000000"}, "115200 to 12000000"),
        ("check d.toml", {"rest": "[board]\nname='icebraker'"}, "icebreaker"),
        ("check absent.toml", {}, "cannot read absent.toml"),
        ("check", {}, "Missing argument 'CONFIG'"),
        ("check d.toml --jsn", {}, "--json"),
        ("chek d.toml", {}, "choose from init, check"),
        ("init --chip DM634 --width 0", {}, "width = 0"),
        ("play d.toml d.toml --port absent", {}, "cannot read the picture"),
        ("play d.toml --port absent", {}, "one thing to play"),
        ("play d.toml --text hi --color bleu --port absent", {}, "not a colour"),
        ("play d.toml - --size 64 --port absent", {}, "like 64x32"),
        ("play d.toml --pattern bars --port absent", {}, "there is no port absent"),
        ("play d.toml --pattern bars --port d.toml", {}, "not a serial port"),
        ("brightness d.toml 101 --port absent", {}, "from 0 to 100"),
        ("brightness d.toml -5 --port absent", {}, "from 0 to 100"),
        ("diagnose d.toml --method smart --port absent", {}, "DM137 and DM13H"),
        ("diagnose d.toml --picture faults.txt --port absent", {}, "end it in .png"),
        ("serve d.toml --channels rgbw --port absent", {}, "colors = 'RGB'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, command, settings, words):
    write(**settings)
    status, out, err = run(*command.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_ctrl_c_gets_one_line(run, monkeypatch):
    def interrupt(path):
        raise KeyboardInterrupt

    monkeypatch.setattr("dmchain.cli.design.check.load", interrupt)
    assert run("check", "d.toml") == (130, "", "error: interrupted\n")


def test_a_passed_over_column_is_told_once_by_each_command_and_listed(run):
    Path("g.csv").write_text("chip,pin,gain\n0,1,0.5\n1,1,0.5")
    config = write(rest="calibration='g.csv'")
    status, out, err = run("check", config, "--json")
    assert (status, err.count("'pin'"), str(json.loads(out)["warnings"]).count("is ignored")) == (0, 1, 1)
    for _ in range(2):
        assert run("play", config, "--port", "absent")[2].count("warning: g.csv: the column 'pin'") == 1


def test_check_draws_the_wiring(run):
    assert run("check", write(), "--picture", "new/w.png")[0] == 0
    assert Path("new/w.png").read_bytes().startswith(b"\x89PNG")
    status, _, err = run("check", write(), "--picture", "w.txt")
    assert (status, "end the name with .png" in err) == (2, True)


def test_check_counts_the_greys_that_are_left(run):
    write("DM13A", rest="depth = 8\ngamma = 1\ndither = true")
    # 5% of 255 levels is 12.75, which is 204 sixteenths.
    assert re.search(r"Greys at 5% +14 of 256 on one LED, 205 over 4x4", run("check", "d.toml")[1])
    full, _ = json.loads(run("check", "d.toml", "--json")[1])["greys"]
    assert full == {"percent": 100, "one_led": 256, "four_by_four": 256}
