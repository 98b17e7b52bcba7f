"""The programs as data, over many more displays than could be simulated."""

from dataclasses import replace
from itertools import pairwise, product

import pytest

from dmchain.chips import CHIPS, Do, Method, Mode, Script
from dmchain.display import Display, Timing
from dmchain.errors import InputError


def displays():
    for chip, length, rows, mhz in product(CHIPS.values(), (1, 200), (1, 5), (None, 3)):
        for depth in (chip.bits,) if chip.pwm else (1, 12) if mhz else (2, 7):
            pwm = {"pwm_clock": "external"} if chip.pwm and (rows > 1 or mhz) else {}
            yield Display(
                chip=chip, length=length, scan_rows=rows, depth=depth, clock_mhz=mhz, width=1, height=1, **pwm
            )


@pytest.mark.slow
def test_lat_never_moves_as_the_clock_falls():
    clocks, lats = Do.CLK | Do.CLK_HIGH | Do.TEST_CLK | Do.SHORT_CLK, Do.LAT | Do.TEST_LAT
    for display in displays():
        steps = Timing(display).program.steps
        for step, following in pairwise(steps):
            if step.do & clocks:
                assert Do.JUMP not in step.do
                assert Do.CLK_HIGH in following.do or step.do & lats == following.do & lats


def test_without_readback_only_the_methods_that_use_alarm_remain():
    methods = {
        name: Timing(Display(chip=name, length=1, width=1, height=1, readback=False)).program.methods
        for name in CHIPS
    }
    assert methods == {
        "DM133": (Method.WALK,),
        "DM137": (Method.WALK,),
        "DM13A": (),
        "DM13H": (),
        "DM633": (),
        "DM631": (),
        "DM634": (),
        "FM6126A": (),
    }


def test_each_chip_has_a_code_of_its_own():
    assert len({chip.code for chip in CHIPS.values()}) == len(CHIPS)


@pytest.mark.parametrize(("name", "figure"), [("DM13H", "pulse_ns"), ("DM631", "oscillator_mhz")])
def test_a_figure_with_no_safe_default_must_be_given(name, figure):
    with pytest.raises(InputError, match=figure):
        replace(CHIPS[name], **{figure: None})


def test_a_waves_lanes_give_each_beat_its_pins():
    lanes = {"clk": "_^^##___^_", "lat": "##__####__", "en_n": "#___#_##__"}
    script, played, enabled = Script(40), [], None
    script.wave(**lanes)
    for step in script.finish():
        if step.do & (Do.SET | Do.CLEAR):
            assert step.operand == Mode.ENABLE and Do.HOLD not in step.do
            enabled = Do.SET in step.do
        clk = "^" if Do.CLK in step.do else "_#"[Do.CLK_HIGH in step.do]
        played += [(clk, "_#"[Do.LAT in step.do], "#_"[enabled])] * (
            step.operand + 1 if Do.HOLD in step.do else 1
        )
    assert played == list(zip(*lanes.values(), strict=True))
    assert script.elapsed == 10


@pytest.mark.parametrize(("name", "lane"), [("clk", "_-"), ("lat", "_"), ("lat", "_^"), ("en_n", "")])
def test_a_lane_that_cannot_be_read_is_named(name, lane):
    with pytest.raises(InputError, match=f"{name}="):
        Script(40).wave(**{"clk": "__", "lat": "__", name: lane})
