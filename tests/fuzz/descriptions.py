"""Random displays, and the check that each must pass. The long run in benchmarks/fuzz.py shares them."""

from contextlib import suppress
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from dmchain.chips import CHIPS
from dmchain.display import Display, Layout, Panels, Timing
from dmchain.errors import InputError
from dmchain.host.client import Client
from dmchain.host.diagnosis.faults import choose_method, detectable
from dmchain.sim import Simulation
from dmchain.sim.circuit.faults import LED_KINDS, Injection
from dmchain.sim.verdict import judge_diagnosis, judge_light

# Every chip at every depth.
SWEEP = [(chip, depth) for chip in CHIPS.values() for depth in ([chip.bits] if chip.pwm else range(1, 13))]
CORNERS = ["top-left", "top-right", "bottom-left", "bottom-right"]


class BeyondTheBench(Exception):
    """The error for a valid description that the bench refuses to simulate."""


def between(draw, low, high):
    """A log-uniform random number: each octave is equally likely."""
    return float(f"{low * (high / low) ** draw.random():.3g}")


def some(draw, **choices):
    """A random third of these keys. The rest keep their defaults."""
    return {key: draw.choice(values) for key, values in choices.items() if draw.random() > 0.65}


def chains(draw, chip, depth, small):
    rows = draw.choice([1, 2, 3, 5] if small else range(1, 33))
    if small and chip.bits > 12:  # each row lasts 65,536 clocks
        rows = min(rows, 2)
    keys = {
        "length": draw.randint(1, 3) if small else round(between(draw, 1, 100)),
        "count": draw.choice([1, 1, 2, 3] if small else range(1, 17)),
        "scan_rows": draw.choice([1, rows, rows]),
        "depth": depth,
        "readback": draw.random() < 0.9,
    }
    keys |= some(draw, vcc=chip.vcc_range, clock_mhz=[between(draw, 4 if small else 0.1, 20)])
    if chip.pwm and (keys["scan_rows"] > 1 or draw.random() > 0.5):
        keys["pwm_clock"] = "external"
    if not chip.pwm:
        keys |= some(draw, en_lag_ns=[0, draw.randint(-60, 200)])
    if chip.gbc:
        keys |= some(draw, gbc=range(1 << chip.gbc.bits))
    if chip.edge_pin and "pwm_clock" not in keys:
        keys |= some(draw, dao_edge=["falling"])
    own = {
        "short_sense": [True],
        "short_threshold": ["low"],
        "gck_start": [4096],
        "thermal_bits": [tuple(draw.sample(range(10), 3))],
    }
    return keys | some(draw, **{key: values for key, values in own.items() if key in chip.settings})


def rows(draw, chip):
    select = draw.choice(["binary", "one-hot", "shift"])
    times = [[0, between(draw, 10, 5000)] for _ in range(2)]
    keys = some(draw, row_active=["low"], blank_ns=times[0], row_settle_ns=times[1])
    if select != "one-hot" and not chip.pwm:
        keys |= some(draw, row_enable=[False])
    return keys | {"row_select": select}


def layout(draw, keys):
    """Pixels that take most of the outputs, as one panel or as one for each chain."""
    colors = "".join(draw.sample("RGBW", draw.randint(1, 4)))
    unused = draw.sample(range(16), draw.choice([0, 0, 1, 4]))
    route = some(draw, start=CORNERS, direction=["columns"], serpentine=[True])
    width = keys["length"] * (16 - len(unused)) // len(colors)
    height = keys["scan_rows"] * keys["count"]
    shape = {"width": width, "height": height}
    if draw.random() > 0.7:
        tile = {"width": width, "height": keys["scan_rows"], "chips": keys["length"]}
        shape["panels"] = Panels(**tile, **some(draw, rotate=[180], start=CORNERS))
    elif "direction" not in route:
        route |= some(draw, interleave=[True], bands=[keys["count"]])
    return shape | {"colors": colors, "layout": Layout(unused=tuple(unused), **route)}


def describe(draw, chip=None, depth=None, *, small=True):
    """The timing of a random display on a random system clock. It may be refused with an InputError."""
    if chip is None:
        chip = draw.choice([chip for chip in CHIPS.values() for _ in range(1 if chip.bits > 12 else 5)])
        depth = chip.bits if chip.pwm else draw.randint(1, 12)
    keys = chains(draw, chip, depth, small)
    if keys["scan_rows"] > 1:
        keys |= rows(draw, chip)
    system_hz = between(draw, 6e6, 150e6)
    baud = min(12_000_000, round(system_hz / between(draw, 3.9, 12)))
    display = Display(chip=chip, baud=baud, **keys, **layout(draw, keys))
    if draw.random() > 0.5:
        display = replace(display, invert=tuple(wire for wire in display.wires if draw.random() > 0.5))
    if draw.random() > 0.7:
        natural_hz = Timing(display, system_hz).refresh_hz
        display = replace(display, refresh_hz=max(1, natural_hz * between(draw, 0.5, 2)))
    return Timing(display, system_hz, compact=draw.random() > 0.8)


def pick_fault(draw, display, method):
    """A random fault, usually of an LED, and always of a kind that the method can find."""
    kinds = sorted(detectable(display, method) & {*LED_KINDS, "hot", "shutdown", "cut"})
    kind = draw.choice(kinds + 2 * [kind for kind in kinds if kind in LED_KINDS])
    output = draw.choice(np.flatnonzero(display.pixel_map >= 0).tolist())
    row, chain, chip, out = map(int, np.unravel_index(output, display.output_numbers.shape))
    return Injection(kind, chain, chip, *([out, row] if kind in LED_KINDS else [])), output


def try_out(timing, draw, **options):
    """Show a random picture and look for a random fault. Returns whether there was one to be found."""
    display, found = timing.display, False
    levels = np.array([draw.getrandbits(display.depth) for _ in range(display.outputs)])
    if method := draw.choice(timing.program.methods or [None]):
        fault, output = pick_fault(draw, display, method)
        levels[output] = display.max_level  # a live test sees only what is lit
    options = {"seed": draw.getrandbits(16), "return_delay_ns": draw.randint(0, 100)} | options
    try:
        sim = Simulation(display, timing, "verilator", **options)
    except InputError as error:
        if "too slow to simulate the chips' oscillator" not in str(error):
            raise
        raise BeyondTheBench(error) from None
    with sim:
        client = Client(display, sim.port)
        client.send_levels(levels)
        client.wait_idle()
        light = sim.measure()
        assert not (wrong := list(judge_light(display, levels, light))), wrong
        assert light.refresh_hz == pytest.approx(timing.refresh_hz, rel=1e-4), (light, timing.refresh_hz)
        if method:
            sim.inject(str(fault))
            diagnosis = client.diagnose(method.value)
            assert not (wrong := list(judge_diagnosis(display, diagnosis, [fault]))), (method, fault, wrong)
            found = bool(diagnosis.faults)
            assert found or method.value in ("monitor", "real-time"), (method, fault, "not tested")
            sim.clear(str(fault))
            if fault.kind != "shutdown":  # which may last until the power goes
                sim.run(0.011 * (fault.kind == "cut"))
                assert not (wrong := list(judge_light(display, levels, sim.measure()))), (
                    method,
                    fault,
                    wrong,
                )
        assert not sim.violations, (method, str(sim.violations[0]))
    return found


def insist(draw, chip, depth):
    """The first description of this chip and depth that is not refused."""
    for _ in range(20):
        with suppress(InputError):
            return describe(draw, chip, depth)
    raise AssertionError(f"{chip} is always refused at depth {depth}")


def numbered(number):
    """Description `number` of the long run, and the source of its further draws."""
    draw = Random(number)
    return insist(draw, *SWEEP[number]) if number < len(SWEEP) else describe(draw), draw


def check_program(timing):
    """Check everything that can be checked without a simulation."""
    display = timing.display
    assert timing.clock_hz <= 1e6 * (display.clock_mhz or display.chip.rated_mhz) * (1 + 1e-9)
    assert timing.refresh_hz >= (display.refresh_hz or 0) * (1 - 1e-9)
    assert 0 < timing.lit_share <= 1 and timing.swap_s > 0
    leds = display.pixel_map[display.pixel_map >= 0]
    assert sorted(leds) == list(range(display.width * display.height * len(display.colors)))
    # The host does not know the system clock, and must work without it.
    Client(display, None)
    for method in timing.program.methods:
        assert choose_method(display, method.value) is method
