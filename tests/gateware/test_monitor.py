"""The monitor, with no host: what it finds, what it leaves alone, and what it costs in light."""

from dataclasses import replace

import numpy as np
import pytest
from amaranth.back import rtlil

from dmchain.chips import Job
from dmchain.display import Display, Layout, Monitor, Timing, monitor
from dmchain.errors import InputError
from dmchain.gateware import Controller, PixelController, SerialController, WishboneController
from dmchain.host import Device
from dmchain.sim import Bench, Panel, Simulation

EXTERNAL = {"pwm_clock": "external"}
KINDS = {
    "DM133": {},
    "DM137": {},
    "DM13H": {"length": [2, 1], "height": 3},
    "DM631": {},
    "DM634": {},
    "DM133-scan": {"scan_rows": 3, "depth": 6, "row_select": "shift"},
    "DM137-blind": {"readback": False, "scan_rows": 2},
    "DM137-scan": {"scan_rows": 2, "depth": 5, "count": 2},
    "DM13H-deep": {"depth": 10, "frame_bits": 8, "thermal_bits": (9, 4, 7)},
    "DM631-scan": {"scan_rows": 2, **EXTERNAL},
    "DM634-gck": {"length": 1, **EXTERNAL},
}
each_kind = pytest.mark.parametrize("kind", KINDS)


def described(kind, every_s=None):
    """OUT15 of each chip has no LED. By default the period is just longer than a round."""
    keys = {"chip": kind[:5], "length": 2, "colors": "W", "width": 15, "baud": 12_000_000} | KINDS[kind]
    keys.setdefault("height", np.sum(keys["length"]) * keys.get("count", 1) * keys.get("scan_rows", 1))
    watch = Monitor(when_hot="report" if "DM631" in kind else "dark")
    display = Display(**keys, layout=Layout(unused=(15,)), monitor=watch)
    every_s = every_s or max(1e-4, round(monitor.figures(Timing(display))["round_s"], 4))
    return replace(display, monitor=replace(watch, every_s=every_s))


class Rig:
    """A bare Controller on Verilator."""

    def __init__(self, display):
        self.display, self.dut = display, (dut := Controller(display))
        readings = (panel := Panel.of(display)).model.readings_for(display)
        self.bench = Bench(
            dut, panel, clock_hz=dut.timing.system_hz, pins=dut.pins, engine="verilator", readings=readings
        )
        self.figures, self.wired = monitor.figures(dut.timing), display.pixel_map >= 0

    def send(self, stream, payloads):
        self.bench.set(stream.valid, 1)
        for payload in payloads:
            self.bench.set(stream.payload, payload)
            while not self.bench.get(stream.ready):
                self.bench.run_cycles(1 + 500 * self.bench.get(self.dut.levels.waiting))
            self.bench.run_cycles(1)
        self.bench.set(stream.valid, 0)

    def show(self, share):
        self.bench.set(self.dut.levels.commit, 1)
        values = np.rint(share * self.wired * (2**self.display.stored_bits - 1)).astype(int)
        self.send(self.dut.levels.words, values.tolist())

    def after(self, periods=2):
        self.bench.run(periods * self.display.monitor.every_s)
        return self.bench.get(self.dut.fault), self.bench.get(self.dut.hot)

    def diagnose(self):
        self.bench.set(self.dut.findings.ready, 1)
        self.send(self.dut.jobs, [self.dut.timing.program.methods[0].job])
        while self.bench.get(self.dut.working):
            self.bench.run_cycles(2000)
        self.bench.run_cycles(2)
        return self.bench.get(self.dut.fault)


@each_kind
@pytest.mark.slow(unless=["DM13H"])
def test_each_promised_fault_raises_its_output_within_two_periods(kind):
    rig = Rig(display := described(kind))
    chain, chip, row = display.count - 1, display.lengths[-1] - 1, display.scan_rows - 1
    specs = {
        "open LEDs that are lit": f"open:{chain}:{chip}:3:{row}",
        "shorted LEDs that are lit": f"short:0:0:9:{row}",
        "a cut chain": f"cut:{chain}:0",
    }
    with rig.bench as bench:
        rig.show(1)
        bench.inject("open:0:0:15")
        assert rig.after(3) == (0, 0)
        for spec in filter(None, map(specs.get, rig.figures["finds"])):
            bench.inject(spec)
            assert rig.after() == (1, 0), spec
            assert rig.diagnose() == 1
            bench.clear(spec)
            assert rig.after() == (1, 0)
            assert rig.diagnose() == 0
            assert rig.after() == (0, 0)
        for heat in bench.panel.model.heat_c:
            assert "heat" in rig.figures["finds"]
            bench.inject(f"{heat}:{chain}:{chip}")
            assert rig.after() == (0, 1)
            rig.after(1), bench.exposure()
            assert rig.after() == (0, 1) and not bench.exposure().lit_s.any()
            bench.clear(f"{heat}:{chain}:{chip}")
            assert rig.after() == (0, 0)
            rig.after(1)
            assert (bench.exposure().lit_s.ravel() > 0).tolist() == rig.wired.tolist()
        assert bench.violations == []


@each_kind
@pytest.mark.slow
def test_an_led_at_the_least_promised_level_is_found(kind):
    rig = Rig(display := replace(described(kind), frame_bits=None))
    with rig.bench as bench:
        bench.inject("open:0:0:2")
        rig.show(rig.figures["least_level"] / display.max_level)
        assert rig.after(3) == (1, 0)


@each_kind
@pytest.mark.slow
def test_moving_pictures_and_dimming_on_a_healthy_display_raise_nothing(kind, exhaustive):
    rig, random = Rig(display := described(kind)), np.random.default_rng(1)
    periods = 1000 if exhaustive or display.monitor.every_s < 0.001 else 20
    with rig.bench as bench:
        while bench.seconds < periods * display.monitor.every_s:
            rig.show(random.random(display.outputs) ** 3)
            if rig.dut.timing.program.dims:
                bench.set(rig.dut.dimming, int(random.choice([0, 1, 40, 255, 255])))
            assert rig.after(8 * random.random()) == (0, 0)
        assert (bench.violations, bench.warnings) == ([], [])


@each_kind
@pytest.mark.slow
def test_the_light_changes_no_more_than_check_says(kind):
    def light(display):
        rig = Rig(display)
        with rig.bench as bench:
            rig.show(np.resize([1, 0, 0.55, 0.07], display.outputs))
            bench.run(0.02), bench.exposure(), bench.run(seconds)
            return bench.exposure().lit_s.ravel()

    display = described(kind)
    figures, refresh_s = monitor.figures(Timing(display)), 1 / Timing(display).refresh_hz
    seconds = refresh_s * round(max(20 * display.monitor.every_s, 0.05) / refresh_s)
    watched, plain = light(display), light(replace(display, monitor=None))
    assert not watched[plain == 0].any()
    # A window need not hold whole refreshes, so one refresh is allowed too.
    assert (abs(watched - plain) <= plain * (figures["light_lost"] + refresh_s / seconds)).all()
    assert list(monitor.warnings(Timing(described(kind, every_s=1)))) == []


def test_check_says_where_the_monitor_can_be_seen():
    long = Display(chip="DM13H", length=600, width=16, height=1, colors="W", monitor=Monitor())
    gap, light = monitor.warnings(Timing(long))
    assert "darkens the display for up to" in gap and "set every_s = " in light
    cured = replace(long, monitor=Monitor(every_s=float(light.split("= ")[1].split()[0])))
    assert list(monitor.warnings(Timing(cured))) == [gap]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"chip": "DM631", "monitor": Monitor(when_hot="dark")}, "thermal alarm"),
        ({"chip": "DM634", "readback": False}, "set readback = true"),
        ({"chip": "DM13A"}, "fault detection"),
    ],
)
def test_a_monitor_that_could_not_work_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Display(**{"length": 1, "width": 1, "height": 1, "monitor": Monitor()} | keys)


@pytest.mark.parametrize("controller", [Controller, PixelController, SerialController, WishboneController])
@pytest.mark.slow
def test_only_a_design_with_a_monitor_has_its_ports(controller):
    display = described("DM13H")
    designs = [controller(each) for each in (display, replace(display, monitor=None))]
    watched, plain = (set(design.signature.members) for design in designs)
    assert [".core.monitor" in rtlil.convert(design) for design in designs] == [True, False]
    assert watched - plain == {"fault", "hot"} | ({"irq"} if controller is WishboneController else set())


@pytest.mark.slow
def test_a_host_works_beside_rounds_that_never_pause_and_reads_the_flags():
    display = described("DM13H", every_s=1e-4)
    with Simulation(display, engine="verilator") as sim, Device(display, sim.port) as device:
        device.show(np.ones((3, 15)))
        device.set_gbc(40, sleep=True)  # a sleeping output reads as shorted
        sim.run(0.002)
        device.set_gbc(40)
        assert device.diagnose().monitor == {"fault": False, "hot": False, "darkened": False}
        sim.inject("open:0:1:4"), sim.run(0.001), sim.inject("hot:1:0"), sim.run(0.001)
        found = device.diagnose()
        assert [fault.kind for fault in found.faults] == ["open", "hot"]
        assert found.monitor == {"fault": True, "hot": True, "darkened": True}
        assert (sim.gbc, sim.violations) == ([[40, 40], [40]], [])


@pytest.mark.slow
def test_a_job_that_does_not_test_every_led_leaves_the_fault_high():
    rig = Rig(described("DM13H"))
    with rig.bench as bench:
        rig.show(1), bench.inject("open:0:0:3"), rig.after(), bench.clear("open:0:0:3")
        bench.set(rig.dut.findings.ready, 1)
        for job in Job.RESTART, Job.REAL_TIME, Job.MONITOR:
            rig.send(rig.dut.jobs, [job])
            assert rig.after() == (1, 0)
