"""Faults are put into the bench, and must come back exactly."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dmchain.display import Timing
from dmchain.gateware import PinSignature
from dmchain.host.diagnosis.faults import Fault
from dmchain.host.diagnosis.wire import longest_delay_ns
from dmchain.protocol import Request, Status, packet, parse_reply
from dmchain.sim import Readings

from .displays import chip_of, named

METHODS = {name: [method.value for method in chip_of(name).methods] for name in named("")}
TESTING = named("", having=lambda chip: chip.methods)
SLOW = {"dm634-long", "dm634-scan", "dm634-gck", "dm137-rows", "dm13h-slow", "dm13h-long"}


def kinds(name, method):
    """What the datasheets say that each chip can find."""
    if name.startswith("dm631") or (name.startswith("dm63") and method == "monitor"):
        return ["open"]
    return ["open", "short", "gnd"] if name.startswith("dm13h") and method != "monitor" else ["open", "short"]


def cases(*names):
    return [(name, method) for name in names for method in METHODS[name.partition("-")[0]]]


def led_fault(display, kind, chain, chip, output, row):
    """With no layout, pixels fill the outputs in order, line by line."""
    pixel, color = divmod(
        ((row * display.count + chain) * display.length + chip) * 16 + output, len(display.colors)
    )
    y, x = divmod(pixel, display.width)
    return Fault(kind, chain, chip, output, row, x, y, display.colors[color])


def finds_exactly(rig, method, faults):
    specs = [":".join(map(str, fault)) for fault in faults]
    for spec in specs:
        rig.sim.inject(spec)
    result = rig.client.diagnose(method)
    assert sorted(result.faults, key=str) == sorted((led_fault(rig.display, *f) for f in faults), key=str)
    for spec in specs:
        rig.sim.clear(spec)
    return result


def random_faults(rig, name, method, count):
    display = rig.display
    shape = (display.count, display.length, 16, display.scan_rows)
    places = rig.random.choice(display.outputs, count, replace=False)
    return [
        (str(rig.random.choice(kinds(name, method))), *map(int, np.unravel_index(p, shape))) for p in places
    ]


def bright(rig):
    """A picture in which every output can be tested as it is."""
    return rig.show(rig.picture() | (rig.top + 1) // 2)


@pytest.mark.parametrize(("name", "method"), cases(*TESTING))
@pytest.mark.slow
def test_every_single_fault_is_found(bench, name, method, exhaustive):
    rig = bench(name)
    picture = bright(rig)
    result = finds_exactly(rig, method, [])
    assert {kind: mask.all() for kind, mask in result.tested.items()} == dict.fromkeys(
        kinds(name, method), True
    )
    # DM634's periods make each diagnosis a million cycles long, and DM633 has DM631's bit positions.
    outputs = (0, 15) if name in ("dm633", "dm634") and not exhaustive else range(16)
    for kind, chip, output in product(kinds(name, method), range(2), outputs):
        finds_exactly(rig, method, [(kind, 0, chip, output, 0)])
    assert rig.shows(picture)


@pytest.mark.parametrize(
    ("name", "method"),
    cases(
        *named("long", "scan", "gck"),
        *("dm137-rows", "dm13h-slow", "dm631-slow", "dm631-wide"),
    ),
)
@pytest.mark.slow(unless=["dm631-gck-real-time", "dm631-gck-monitor"])
def test_sets_of_faults_are_found_under_every_reading_and_leave_all_as_it_was(
    bench, name, method, exhaustive
):
    every = Readings.every(chip_of(name).name)
    if name in SLOW and not exhaustive:
        every = every[-1:]
    for readings in every:
        readings = replace(readings, dm13h_thermal_bits=(9, 4, 7) if name == "dm13h-long" else (0, 1, 2))
        rig = bench(name, readings=readings)
        picture = bright(rig)
        if rig.display.chip.gbc:
            rig.client.set_gbc(rig.random.integers(20, 64, (rig.display.count, rig.display.length)))
        gbc = rig.sim.gbc
        finds_exactly(rig, method, random_faults(rig, name, method, 9))
        assert rig.shows(picture)
        assert rig.sim.gbc == gbc


@pytest.mark.parametrize(("beyond_ns", "works"), [(0, True), (30, False)])
def test_the_longest_return_delay_is_the_one_that_check_prints(bench, beyond_ns, works):
    wire_ns = longest_delay_ns(Timing(bench("dm13h").display)) - 20  # DM13H's own delay is part of it
    rig = bench("dm13h", return_delay_ns=wire_ns + beyond_ns, seed=1)
    assert (not rig.client.diagnose().faults) == works


@pytest.mark.parametrize(("name", "method"), cases("dm133", "dm137", "dm13h", "dm631", "dm634-gck"))
@pytest.mark.slow(unless=["dm13h-real-time", "dm13h-monitor"])
def test_the_sampling_point_is_found_for_any_return_delay(bench, name, method, exhaustive):
    edges = ["rising"] if name in ("dm13h", "dm634-gck") else ["rising", "falling"]
    step_ns = 5 if exhaustive or (name in ("dm137", "dm13h") and method == "smart") else 50
    for edge, delay_ns in product(edges, range(0, 101, step_ns)):
        # Falling-edge cascades are rated slower than this clock; the readback must cope all the same.
        rig = bench(name, return_delay_ns=delay_ns, dao_edge=edge, seed=delay_ns, rules=edge == "rising")
        bright(rig)
        finds_exactly(rig, method, random_faults(rig, name, method, 12))


@pytest.mark.parametrize("name", ["dm137-long", "dm13h-long", "dm631-long", "dm634-long", "dm13h-slow"])
def test_each_chain_has_its_own_sampling_point(bench, name):
    count = bench(name).display.count
    for delays in [100, 0, 47], [13, 88, 100]:
        rig = bench(name, return_delay_ns=delays[:count])
        finds_exactly(rig, None, random_faults(rig, name, None, 20))


@pytest.mark.parametrize(("name", "method"), cases(*named("", having=lambda chip: chip.pwm)))
@pytest.mark.parametrize(("oscillator_hz", "edge"), [(14.4e6, "rising"), (22e6, "falling")])
@pytest.mark.slow(unless=["14400000.0-rising-dm631-monitor", "14400000.0-rising-dm634-all-ones"])
def test_the_oscillator_may_be_at_its_slowest_or_fastest(
    bench, name, method, oscillator_hz, edge, exhaustive
):
    for seed in range(3) if exhaustive or name == "dm631" else [2]:
        options = {"oscillator_hz": oscillator_hz, "dao_edge": edge, "return_delay_ns": 50 * seed}
        rig = bench(name, seed=seed, rules=edge == "rising", **options)
        bright(rig) if method != "all-ones" else rig.show(0)
        finds_exactly(rig, method, random_faults(rig, name, method, 12))


@pytest.mark.parametrize(
    "name", ["dm137", "dm13h", "dm137-scan", "dm13h-scan", "dm631-scan", "dm631-gck", "dm631"]
)
@pytest.mark.slow(unless=["dm631-gck", "dm631"])
def test_a_live_test_tells_unlit_from_good_in_every_row_and_plane(bench, name):
    rig = bench(name)
    display = rig.display
    for readings in Readings.every(chip_of(name).name):
        rig = bench(name, readings=readings)
        # One plane an output, so that a result matched to the wrong plane or row is lost or invented.
        picture = rig.show((1 << rig.random.integers(0, display.depth + 1, display.outputs)) // 2)
        places = product(range(display.scan_rows), range(display.count), range(display.length), range(16))
        broken = {
            n: ("open", chain, chip, output, row)
            for n, (row, chain, chip, output) in enumerate(places)
            if rig.random.random() < 0.5
        }
        for fault in broken.values():
            rig.sim.inject(":".join(map(str, fault)))
        result = rig.client.diagnose("monitor")
        tested = result.tested["open"]
        floor = picture[tested].min()
        assert 0 < floor <= max(1, (rig.top + 1) // 4)
        assert np.array_equal(tested, picture >= floor)
        assert set(result.faults) == {led_fault(display, *fault) for n, fault in broken.items() if tested[n]}
        assert f"{(~tested).sum()} of {display.outputs} LEDs were not tested" in result.untested[0]


@pytest.mark.parametrize(
    ("name", "dimming"),
    [
        ("dm137", 100),
        ("dm631-scan", None),
        ("dm634-scan", None),
        *((name, None) for name in ("dm137", "dm13h", "dm137-scan", "dm13h-scan", "dm13h-long")),
    ],
)
@pytest.mark.slow(unless=["dm137-100", "dm137-None"])
def test_the_monitor_does_not_change_light_that_the_controller_times(bench, name, dimming):
    rig = bench(name, record=True)
    picture = rig.show()
    if dimming:
        rig.client.set_dimming(dimming)
    cycles = round(rig.sim.timing.system_hz / rig.sim.measure().refresh_hz)

    def light(action):
        rig.sim.exposure()
        start = rig.sim.cycles
        action()
        rig.sim.run_cycles((start - rig.sim.cycles) % cycles)
        exposure = rig.sim.exposure()
        return exposure.lit_s / exposure.seconds

    rig.sim.pin_changes()
    undisturbed = light(lambda: rig.sim.run_cycles(1))
    assert undisturbed.any() and np.array_equal(undisturbed > 0, picture > 0)
    assert light(lambda: rig.client.diagnose("monitor")) == pytest.approx(undisturbed, rel=1e-12)


@pytest.mark.parametrize("name", named("", "gck", having=lambda chip: chip.pwm))
def test_the_monitor_does_not_change_the_light_of_pwm_chips(bench, name):
    rig = bench(name)
    picture = rig.show(rig.picture() & ~1 & np.where(np.arange(rig.display.outputs) % 16 == 15, 0, rig.top))
    assert rig.shows(picture)
    rig.sim.port.queue(packet(Request.MONITOR))
    replies = b""
    while replies.count(0) < 2 or not isinstance(parse_reply(replies.split(b"\0")[-2]), Status):
        light = rig.sim.look()
        assert light.exact and np.array_equal(light.levels, picture)
        replies += rig.sim.port.read(rig.sim.port.in_waiting)
    assert replies.count(0) > 2


def test_too_much_dimming_leaves_outputs_untested(bench):
    rig = bench("dm137")
    rig.show(1)
    rig.sim.inject("open:0:0:0")
    for value, tested in (4, True), (3, False):
        rig.client.set_dimming(value)
        result = rig.client.diagnose("monitor")
        assert (set(result.tested["open"]), bool(result.faults)) == ({tested}, tested)


@pytest.mark.parametrize("name", ["dm13h", "dm13h-long", "dm633", "dm634"])
@pytest.mark.slow(unless=["dm13h"])
def test_heat_is_found_for_each_chip_which_shuts_down_and_restarts(bench, name):
    rig = bench(name)
    picture = bright(rig)
    chain, chip = rig.display.count - 1, 0
    alarm_c, shutdown_c = (130, 170) if "dm13h" in name else (110, 180)
    rig.sim.inject(f"open:{chain}:{chip}:4")
    led = led_fault(rig.display, "open", chain, chip, 4, 0)
    for celsius, faults in (
        (alarm_c - 5, [led]),
        (alarm_c + 5, [Fault("hot", chain, chip), led]),
        (shutdown_c + 5, [Fault("shutdown", chain, chip)]),
        (alarm_c - 5, [led]),
    ):
        rig.sim.set_temperature(chain, chip, celsius)
        assert rig.client.diagnose().faults == faults
    rig.sim.clear(f"open:{chain}:{chip}:4")
    assert rig.shows(picture)


def test_dm13h_flags_are_there_to_be_read_raw(bench):
    rig = bench("dm13h")
    rig.sim.set_temperature(0, 0, 175)
    rig.sim.set_temperature(0, 0, 150)
    (bits,) = rig.client.diagnose().raw["thermal_bits"]
    assert (bits[:3], bits[10:13]) == ("000", "101")


@pytest.mark.parametrize(("name", "method"), [("dm133", "walk"), ("dm137", "walk"), ("dm137", "smart")])
def test_alarm_tells_heat_from_an_open_led(bench, name, method):
    rig = bench(name)
    rig.sim.inject("open:0:1:2")
    led = led_fault(rig.display, "open", 0, 1, 2, 0)
    assert rig.client.diagnose(method).faults == [led]
    rig.sim.inject("hot:0:0")
    result = rig.client.diagnose(method)
    assert result.faults == [Fault("hot")] + [led] * (method != "walk")
    assert result.tested["open"].all() == (method != "walk")


@pytest.mark.slow
def test_the_thermal_flag_is_read_between_scanned_rows(bench):
    rig = bench("dm634-scan")
    bright(rig)
    rig.sim.inject("hot:0:0")
    assert rig.client.diagnose("monitor").faults == [Fault("hot", 0, 0)]


@pytest.mark.slow
def test_the_datasheets_4x32_module(bench):
    finds_exactly(bench("dm133-scan"), "walk", [("open", 0, 1, 0, 1)])  # the 17th clock of the second line


@pytest.mark.parametrize(
    ("name", "method"), [*cases("dm133-long", "dm137-long", "dm13h-long", "dm631-long"), ("dm634-long", None)]
)
def test_a_cut_chain_or_dead_wire_is_neither_good_nor_faulty(bench, name, method):
    rig = bench(name)
    bright(rig)
    rig.sim.inject("open:0:1:2")
    expected = [led_fault(rig.display, "open", 0, 1, 2, 0), Fault("cut", 1)]
    for damage in (
        lambda: rig.sim.stick_return(1, 0),
        lambda: rig.sim.stick_return(1, 1),
        lambda: (rig.sim.stick_return(1, None), rig.sim.inject("cut:1:0")),
    ):
        damage()
        result = rig.client.diagnose(method)
        assert result.faults == expected
        assert not result.tested["open"].reshape(rig.display.count, -1)[1].any()


@pytest.mark.slow
def test_a_chip_with_no_tests_has_no_return_wire_and_says_so(bench):
    rig = bench("dm13a")
    assert not {"dao", "alarm_n"} & PinSignature(rig.display).members.keys()
    result = rig.client.diagnose()
    assert (result.faults, result.tested) == ([], {})
    assert "DM13A has no tests" in result.untested[0]


@pytest.mark.slow
def test_without_readback_the_report_says_what_was_not_tested(bench):
    result = bench("dm13h-blind").client.diagnose()
    assert (result.faults, result.tested) == ([], {})
    assert "readback = false: open, short, gnd, hot, shutdown, cut" in result.untested[0]
    result = finds_exactly(bench("dm137-blind"), None, [("short", 1, 0, 9, 0), ("open", 0, 1, 15, 0)])
    assert "readback = false: gnd, shutdown, cut" in result.untested[0]


@pytest.mark.parametrize("name", ["dm137", "dm13h"])
def test_the_default_method_is_the_least_visible_that_tests_every_output(bench, name):
    rig = bench(name)
    rig.show(0)
    stray = {}
    for method in METHODS[name]:
        rig.sim.exposure()
        if rig.client.diagnose(method).tested["open"].all():
            stray[method] = rig.sim.exposure().weighted_s.max()
    assert len(stray) > 1
    assert rig.client.diagnose().method == min(stray, key=stray.get)


def test_a_wire_that_breaks_during_a_test_is_not_read_as_faults(bench):
    rig = bench("dm631")
    bright(rig)
    rig.client.read_build()  # or the first diagnosis would, and take longer than the rest
    start = rig.sim.cycles
    assert rig.client.diagnose("monitor").faults == []
    took, verdicts = rig.sim.cycles - start, []
    for moment in range(0, took, took // 12):
        dies = rig.sim.cycles + moment
        rig.sim.between_runs = lambda dies=dies: rig.sim.cycles > dies and rig.sim.stick_return(0, 0)
        verdicts.append(rig.client.diagnose("monitor").faults)
        rig.sim.stick_return(0, None)
    # A wire that breaks within the bit error test has returned wrong bits, and so counts as noisy that once.
    assert all(faults in ([], [Fault("cut", 0)], [Fault("noisy", 0)]) for faults in verdicts), verdicts
    assert verdicts.count([]) <= 2  # only where the wire outlived the test


@pytest.mark.slow
def test_a_spare_output_is_not_an_open_led(bench):
    rig = bench("dm137-blind")  # 60 of its 64 outputs have an LED
    rig.sim.inject("open:1:1:12")
    assert not any(
        "LEDs were not" in words for words in finds_exactly(rig, None, [("open", 1, 1, 11, 0)]).untested
    )


def test_dm133_senses_shorts_at_the_current_that_the_resistors_are_sized_for(bench):
    rig = bench("dm133")
    rig.show(0)
    rig.client.set_gbc(0)
    rig.sim.exposure()
    finds_exactly(rig, "walk", [])
    light = rig.sim.exposure()
    # Of an output's three flashes, the open test's is at code 0, and the short test's two at 31.
    assert light.weighted_s / light.lit_s == pytest.approx(2 / 3 * 31 / 64, rel=0.03)
    assert rig.sim.gbc == [[0, 0]]


@pytest.mark.parametrize("method", METHODS["dm631"])
@pytest.mark.slow(unless=["all-ones"])
def test_the_slowest_oscillator_may_be_in_any_phase(bench, method):
    for tenth in range(10):
        rig = bench("dm631", oscillator_hz=14.4e6)
        rig.show(0 if method == "all-ones" else 1024)
        rig.sim.run(tenth / 10 * 4096 / 14.4e6)
        finds_exactly(rig, method, [("open", 0, 0, 0, 0), ("open", 0, 1, 15, 0)])
