"""`replay` puts the picture together from the light, whoever made the controller."""

import json
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from dmchain.cli import main

HUB75 = Path(__file__).parents[3] / "shared" / "traces" / "no2hub75-32x16"
PICTURE = np.array([[*range(8), *range(7, -1, -1)], [3, 4, 0, 7, 1, 6, 2, 5] * 2])
BY_ROW = [(row, bit, 1 << bit) for row in (0, 1) for bit in (0, 1, 2)]
STEP_NS, SHIFT_NS = 100, 5200


@pytest.fixture
def dmchain(monkeypatch, tmp_path):
    """Runs a command, and returns its exit status and its report."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, args), "--out", args[0]])
        return stop.value.code, json.loads(Path(args[0], "report.json").read_text())

    return run


def describe(chain='chip = "DM13A"', display="depth = 3\nscan_rows = 2\nrow_enable = false"):
    size = 'width = 16\nheight = 2\ncolors = "W"\ngamma = 1'
    Path("display.toml").write_text(f"[chain]\nlength = 1\n{chain}\n[display]\n{size}\n{display}")


def firmware(flashes, *, unit_ns=1000, extra_ns=0, names="clk lat dai nOE A", early_row=False):
    """A capture of flashes, each a row, the bits of its 16 outputs, and a weight."""
    declared = "".join(
        f"$var wire 1 {c} {name} $end\n" for c, name in zip("cldoa", names.split(), strict=False)
    )
    lines, now = [f"$timescale 1ns $end {declared} $enddefinitions $end #0 0c 0l 0d 1o 0a"], 0
    for row, bits, weight in flashes:
        steps = [step for bit in bits[::-1] for step in (f"{bit}d", "1c", "0c")]
        for step in [*steps, "1l", "0l", "" if early_row else f"{row}a", "0o"]:
            now += STEP_NS
            lines.append(f"#{now} {step}")
        lines += [f"#{now + 10} {row}a"] * early_row
        now += weight * unit_ns + extra_ns
        lines.append(f"#{now} 1o")
    Path("capture.vcd").write_text("\n".join(lines))
    return "replay", "display.toml", "capture.vcd"


def planes(schedule, picture=PICTURE):
    return [(row, picture[row] >> bit & 1, weight) for row, bit, weight in schedule]


@pytest.mark.parametrize(
    ("schedule", "unit_ns", "extra_ns", "gap_ns"),
    [
        (BY_ROW, 1000, 0, None),
        ([(row, bit, 1 << bit) for bit in (2, 0, 1) for row in (1, 0)], 73, 0, None),
        (BY_ROW, 500, 700, None),
        # Of a refresh's 8 flashes, 6 lie from a second half of the top bit to the next first half.
        (
            [(r, b, w) for r in (0, 1) for b, w in ((2, 2), (0, 1), (2, 2), (1, 2))],
            1000,
            0,
            6 * SHIFT_NS + 11_000,
        ),
    ],
    ids=["by row", "by plane and dimmed", "overhead", "top bit in halves"],
)
def test_any_schedule_gives_the_picture_and_the_rates(dmchain, schedule, unit_ns, extra_ns, gap_ns):
    describe()
    flashes = (planes(schedule) * 3)[2:-1]
    status, report = dmchain(*firmware(flashes, unit_ns=unit_ns, extra_ns=extra_ns))
    period_ns = sum(SHIFT_NS + weight * unit_ns + extra_ns for _, _, weight in schedule)
    assert (status, report["picture"]) == (0, PICTURE[..., None].tolist())
    assert report["refresh_hz"] == pytest.approx(1e9 / period_ns)
    assert report["flicker_hz"] == pytest.approx(1e9 / (gap_ns or period_ns))


@pytest.mark.parametrize("counts", [range(7), range(8), range(7, -1, -1), (0, 4, 2, 6, 1, 5, 3, 7)], ids=str)
@pytest.mark.parametrize("picture", [PICTURE, PICTURE & 5], ids=["all levels", "some"])
@pytest.mark.slow
def test_grey_from_a_counter_is_read(dmchain, capsys, counts, picture):
    describe()
    by_count = [(row, (picture[row] > count).astype(int), 1) for count in counts for row in (0, 1)]
    for refresh in by_count, sorted(by_count, key=lambda flash: flash[0]):
        assert dmchain(*firmware(refresh * 3))[1]["picture"] == picture[..., None].tolist()
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(("row_ns", "shift_counts"), [(300, True), (-300, True), (300, False)])
def test_planes_that_are_latched_while_lit_are_read_with_no_advice(dmchain, capsys, row_ns, shift_counts):
    """EN is tied low, and the row changes just after the latch or just before it."""
    describe()
    changes, now = [], 0
    for row, bits, weight in planes(BY_ROW * 4):
        steps = [step for bit in bits[::-1] for step in (f"{bit}d", "1c", "0c")]
        changes += [(now + STEP_NS * n, step) for n, step in enumerate([*steps, "", "", "", "1l", "0l"])]
        changes.append((now + 5100 + row_ns, f"{row}a"))
        now += weight * 8000 + 5300 * (not shift_counts)
    head = "".join(
        f"$var wire 1 {code} {name} $end "
        for code, name in zip("clda", ["clk", "lat", "dai", "row"], strict=True)
    )
    body = "".join(f"#{time} {step}\n" for time, step in sorted(changes))
    Path("capture.vcd").write_text(f"$timescale 1ns $end {head} $enddefinitions $end #0 0c 0l 0d 0a\n{body}")
    assert dmchain("replay", "display.toml", "capture.vcd")[1]["picture"] == PICTURE[..., None].tolist()
    assert "depth" not in capsys.readouterr().err


def test_only_a_whole_refresh_counts(dmchain):
    describe()
    flashes = planes(BY_ROW, PICTURE // 2) + planes(BY_ROW) + planes(BY_ROW, 7 - PICTURE)[:4]
    assert dmchain(*firmware(flashes))[1]["picture"] == PICTURE[..., None].tolist()
    status, report = dmchain(*firmware(flashes[:5]))
    assert (status, report["picture"], report["refresh_hz"]) == (0, None, None)


def test_the_rows_are_held_to_their_rules_if_their_wires_were_captured(dmchain):
    def broken(*args, **options):
        return {violation["rule"] for violation in dmchain(*firmware(*args, **options))[1]["violations"]}

    describe()
    assert broken(planes(BY_ROW) * 2, early_row=True) == {"row-change", "row-blanking"}
    assert broken(planes(BY_ROW) * 2, early_row=True, names="clk lat dai nOE") == set()
    assert broken(planes([*BY_ROW * 2, (0, 0, 500)])) == {"row-share"}


@pytest.mark.parametrize(
    ("chain", "display"),
    [
        ('chip = "DM13A"\nen_lag_ns = 80', "depth = 3\nscan_rows = 2"),
        (
            'chip = "DM13A"\ninvert = ["dai", "en", "row_clk"]',
            'depth = 3\nscan_rows = 2\nrow_select = "shift"',
        ),
        ('chip = "DM13A"', 'depth = 3\nscan_rows = 2\nrow_select = "one-hot"\nrow_active = "low"'),
        ('chip = "DM631"\ncount = 2', ""),
    ],
    ids=["lag", "shift register", "one-hot", "pwm"],
)
@pytest.mark.slow
def test_our_own_trace_gives_what_was_simulated(dmchain, chain, display):
    describe(chain, display)
    Image.fromarray(np.rint(PICTURE * 255 / 7).astype(np.uint8)).save("picture.png")
    simulated = dmchain("simulate", "display.toml", "picture.png")[1]
    status, report = dmchain("replay", "display.toml", "simulate/trace.vcd")
    assert (status, report["sample_ns"]) == (0, None)
    assert np.ravel(report["picture"]).tolist() == simulated["levels"]
    if display:
        assert simulated["levels"] == PICTURE.ravel().tolist()
        for rate in "refresh_hz", "flicker_hz":
            assert report[rate] == pytest.approx(simulated[rate], rel=1e-4)


@pytest.mark.skipif(not HUB75.parent.exists(), reason="the third-party traces are not beside this checkout")
def test_another_projects_hub75_controller_gives_its_picture(dmchain):
    with pytest.raises(SystemExit):
        main("init --panel hub75 --width 32 --height 16 --scan-rows 8 --depth 4".split())
    report = dmchain("replay", "display.toml", HUB75.with_suffix(".vcd"))[1]
    assert report["picture"] == json.loads(HUB75.with_suffix(".json").read_text())["picture"]


@pytest.mark.parametrize(
    ("old", "new", "misfit"),
    [
        ("", "", None),
        ("depth = 3", "depth = 1", "the pulses show 3 planes, and depth is 1"),
        ("depth = 3", "depth = 2", "suggests depth = 3"),
        ("depth = 3", "depth = 6", "suggests depth = 3"),
        ("length = 1", "length = 4", "every latch follows 16 bits, and the chain takes 64; .* length = 1"),
    ],
)
def test_a_capture_that_does_not_fit_says_what_it_suggests(dmchain, capsys, old, new, misfit):
    describe()
    Path("display.toml").write_text(Path("display.toml").read_text().replace(old, new))
    misfits = dmchain(*firmware(planes(BY_ROW * 4)))[1]["misfits"]
    assert len(misfits) == bool(misfit)
    assert not misfit or re.search(misfit, capsys.readouterr().err)


@pytest.mark.slow
def test_a_capture_without_the_chips_set_up_says_so(dmchain):
    describe('chip = "FM6126A"')
    (misfit,) = dmchain(*firmware(planes(BY_ROW * 4)))[1]["misfits"]
    assert "FM6126A stays dark without its set-up" in misfit
    assert dmchain("simulate", "display.toml")[0] == 0
    assert dmchain("replay", "display.toml", "simulate/trace.vcd")[1]["misfits"] == []


def test_a_capture_that_lights_too_few_rows_says_so(dmchain):
    describe()
    (misfit,) = dmchain(*firmware(planes(BY_ROW[:3] * 4)))[1]["misfits"]
    assert "only 1 of the 2 rows" in misfit
