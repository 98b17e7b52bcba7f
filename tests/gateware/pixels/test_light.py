"""The two pixel controllers against the chips' models. The host's levels are the judge."""

from dataclasses import replace

import numpy as np
import pytest
from amaranth import Module, Signal
from amaranth.lib import memory, wiring

from dmchain.chips import Job
from dmchain.display import Display, Layout, Power, Timing, load
from dmchain.gateware import FaultKind, PixelController, WishboneController
from dmchain.host.pictures.levels import to_levels
from dmchain.sim import Bench, Panel, Simulation

from .layouts import random_display
from .test_pipeline import EXAMPLES, random_picture

SIGN = Display(
    chip="DM13H", length=2, width=5, height=2, depth=4, gamma=1, layout=Layout(unused=(15,), serpentine=True)
)


def raster(picture):
    for y, x in np.ndindex(picture.shape[:2]):
        color = dict(zip("rgb", picture[y, x].tolist(), strict=True))
        yield color | {"first": x == y == 0, "last": x == picture.shape[1] - 1}


class Still(wiring.Component):
    """A PixelController that is sent one picture, once. It takes a SerialController's place on the bench."""

    def __init__(self, picture, *arguments):
        self._pixels, self._controller = list(raster(picture)), PixelController(*arguments)
        members = self._controller.signature.members
        super().__init__(
            {
                "rx": wiring.In(1),
                "tx": wiring.Out(1, init=1),
                "refresh": members["refresh"],
                "pins": members["pins"],
            }
        )

    def elaborate(self, platform):
        m, pixels = Module(), self._controller.pixels
        m.submodules.controller = self._controller
        m.submodules.rom = rom = memory.Memory(
            shape=pixels.payload.shape(), depth=len(self._pixels), init=self._pixels
        )
        sent, port = Signal(range(len(self._pixels) + 1)), rom.read_port(domain="comb")
        m.d.sync += sent.eq(sent + (pixels.valid & pixels.ready))
        m.d.comb += [port.addr.eq(sent), pixels.payload.eq(port.data), pixels.valid.eq(sent < rom.depth)]
        m.d.comb += self.refresh.eq(self._controller.refresh)
        wiring.connect(m, self._controller.pins, wiring.flipped(self.pins))
        return m


@pytest.mark.parametrize("name", [*map(str, range(50)), "hub75", "hub75-outdoor", "hub12"])
@pytest.mark.slow
def test_the_light_is_within_a_step_of_the_hosts_after_a_microsecond_a_pixel(name):
    display = random_display(int(name)) if name.isdigit() else load(EXAMPLES / f"{name}.toml")
    picture, timing = random_picture(display), Timing(display, 49.5e6)
    with Simulation(display, timing, "verilator", controller=lambda *given: Still(picture, *given)) as sim:
        sim.run(
            1e-6 * (display.width * display.height + display.outputs * (display.pixel_map < 0).any()) + 20e-6
        )
        light = sim.measure()
        assert light.exact and not sim.violations
        assert abs(light.levels.astype(int) - to_levels(display, picture)).max() <= (
            display.channels == "RGBW"
        )


class Rig:
    def __init__(self, controller, display):
        self.dut, self.timing = (dut := controller(display)), dut.timing
        self.bench = Bench(dut, Panel.of(display), clock_hz=dut.timing.system_hz, pins=dut.pins, seed=1)

    def until(self, signal, stride=1):
        for _ in range(10_000):
            if self.bench.get(signal):
                return
            self.bench.run_cycles(stride)
        raise AssertionError("it never came")

    def send(self, stream, payloads):
        self.bench.set(stream.valid, 1)
        for payload in payloads:
            self.bench.set(stream.payload, payload)
            self.until(stream.ready)
            self.bench.run_cycles(1)
        self.bench.set(stream.valid, 0)

    def levels(self):
        self.bench.run_cycles(100)
        self.bench.run(2 * self.timing.swap_s)
        return self.bench.measure(1 / self.timing.refresh_hz).levels.tolist()

    def access(self, address, data=None, sel=0xF):
        wb = self.dut.wb
        for port, value in {
            "cyc": 1,
            "stb": 1,
            "we": data is not None,
            "adr": address // 4,
            "dat_w": data or 0,
            "sel": sel,
        }.items():
            self.bench.set(getattr(wb, port), value)
        self.until(wb.ack)
        read = self.bench.get(wb.dat_r)
        self.bench.run_cycles(1)
        self.bench.set(wb.stb, 0)
        return read


@pytest.mark.slow
def test_a_cut_frame_leaves_the_last_picture_and_brightness_changes_only_between_frames():
    rig, first, second = Rig(PixelController, SIGN), random_picture(SIGN, 1), random_picture(SIGN, 2)
    with rig.bench as bench:
        rig.send(rig.dut.pixels, [*raster(first), *list(raster(second))[:-1]])
        assert rig.levels() == to_levels(SIGN, first).tolist()
        bench.set(rig.dut.brightness, 85)
        rig.send(rig.dut.pixels, list(raster(second))[:3])
        bench.set(rig.dut.brightness, 255)
        rig.send(rig.dut.pixels, list(raster(second))[3:])
        assert rig.levels() == np.rint(to_levels(SIGN, second) / 3).tolist()

        for spec in "open:0:1:7", "open:0:0:15":  # the second output has no LED
            bench.inject(spec)
        rig.send(rig.dut.jobs, [Job.WALK, Job.SMART])  # DM13H has no walk
        rig.until(rig.dut.faults.valid, 100)
        fault = bench.get(rig.dut.faults.payload)
        assert (fault.kind, fault.chain, fault.chip, fault.output, fault.row) == (FaultKind.OPEN, 0, 1, 7, 0)
        bench.set(rig.dut.faults.ready, 1)
        bench.run_cycles(1)
        rig.until(rig.dut.faults.valid | ~rig.dut.working, 100)
        assert not bench.get(rig.dut.working) and not bench.violations


@pytest.mark.parametrize("chip", ["DM13H", "DM133", "DM137"])
@pytest.mark.slow
def test_at_depth_1_the_brightness_dims_a_still_picture_through_gbc_or_en(chip):
    display = Display(chip=chip, length=1, width=16, height=1, colors="W", readback=False)
    rig = Rig(PixelController, display)
    with rig.bench as bench:

        def light(brightness):
            bench.set(rig.dut.brightness, brightness)
            bench.run(30e-6)
            bench.exposure()
            bench.run(60e-6)
            return bench.exposure().lit_s.mean() * bench.currents.mean()

        bench.set(rig.dut.brightness, 0)  # as a fade-in begins
        rig.send(rig.dut.pixels, raster(np.full((1, 16, 3), 255)))
        assert light(0) == 0
        full = light(255)
        assert light(64) / full == pytest.approx(0.25, abs=0.02)
        assert light(0) == 0


COMMIT, STATUS, BRIGHTNESS, GBC, JOB, FAULT, PIXELS, STRIDE = 0, 4, 8, 12, 16, 20, 64, 32
BUSY, SHOWING, IGNORED = 1, 2, 8


@pytest.mark.slow
def test_pixels_on_the_bus_start_black_and_stay_from_commit_to_commit():
    rig, picture = Rig(WishboneController, SIGN), np.zeros((2, 5, 3), np.uint8)
    with rig.bench:
        for x, y, color in (4, 1, 0xFF8811), (0, 0, 0x2244EE), (2, 1, 0x77FF00):  # no wait between them
            rig.access(PIXELS + y * STRIDE + 4 * x, color)
            rig.access(COMMIT, 1)
            picture[y, x] = list(color.to_bytes(3))
        assert rig.access(STATUS) & BUSY
        rig.access(PIXELS + 4 * 5, 0xFFFFFF)  # beyond the line's end
        rig.access(PIXELS + 4, 0xFFFFFF)
        rig.access(BRIGHTNESS, 51)
        rig.access(PIXELS + 8, 0xFFFFFF)
        assert rig.levels() == to_levels(SIGN, picture).tolist()
        rig.access(COMMIT, 1)
        picture[0, 1], picture[0, 2] = 255, 51
        assert rig.levels() == to_levels(SIGN, picture).tolist()
        assert (rig.access(STATUS), rig.access(BRIGHTNESS), rig.bench.violations) == (SHOWING, 51, [])


@pytest.mark.parametrize("balance", [{}, {"G": 0.6}], ids=["plain", "balanced"])
@pytest.mark.parametrize("controller", [PixelController, WishboneController])
@pytest.mark.slow
def test_stored_values_give_the_hosts_light_and_are_dimmed_at_once(controller, balance):
    display = replace(SIGN, depth=9, frame_bits=8, white_balance=balance, readback=False)
    rig, picture = Rig(controller, display), random_picture(display)
    on_bus, full = controller is WishboneController, to_levels(display, picture)
    with rig.bench as bench:
        bench.run_cycles(3000)  # the tables are loaded after reset
        if on_bus:
            for y, x in np.ndindex(2, 5):
                rig.access(PIXELS + y * STRIDE + 4 * x, int.from_bytes(picture[y, x].astype(np.uint8)))
            rig.access(COMMIT, 1)
        else:
            rig.send(rig.dut.pixels, raster(picture))
        assert rig.levels() == full.tolist()
        rig.access(BRIGHTNESS, 51) if on_bus else bench.set(rig.dut.brightness, 51)
        bench.run_cycles(3000)
        assert abs(rig.levels() - full / 5).max() < 1 and not bench.violations


@pytest.mark.slow
def test_a_write_that_cannot_be_obeyed_is_acknowledged_and_flagged():
    display = replace(SIGN, power=replace(SIGN.power, led_ma=dict.fromkeys("RGB", 60)))  # 90 mA at code 96
    rig = Rig(WishboneController, display)
    with rig.bench as bench:
        for write in (GBC, 97), (JOB, Job.WALK), (STATUS, 1), (32, 1), (PIXELS, 0xFF, 0b0001):
            rig.access(*write)
            assert [rig.access(STATUS) & IGNORED for _ in range(2)] == [IGNORED, 0]
        assert [rig.access(address) for address in (GBC, FAULT, 32, PIXELS)] == [64, 0, 0, 0]
        rig.access(GBC, 96)
        bench.run(20e-6)
        assert bench.gbc == [[96, 96]]


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.slow
def test_one_chips_code_and_sleep_are_set_over_the_bus(depth):
    supply = Power(led_ma={"W": 45})  # so each chip may have twice its current
    display = Display(
        chip="DM13H",
        length=[1, 2],
        width=4,
        height=4,
        colors="W",
        depth=depth,
        gbc=[[9], [19, 29]],
        power=supply,
    )
    rig, chip_gbc, sleep, ignored = Rig(WishboneController, display), 0x18, 0x1C, 8

    def after(address, data):
        rig.access(address, data)
        rig.bench.run_cycles(1500)
        return rig.bench.gbc, rig.access(4) & ignored

    with rig.bench as bench:
        assert after(chip_gbc, 1 << 12 | 1 << 8 | 59) == ([[9], [19, 59]], 0)
        for refused in 20, 1 << 12 | 5, 2 << 8 | 5:  # too much for chip 0:0; no chip 0:1; no chain 2
            assert after(chip_gbc, refused) == ([[9], [19, 59]], ignored)
        assert after(8, 128)[0] == ([[4], [9, 29]] if depth == 1 else [[9], [19, 59]])
        assert after(0x0C, 15)[0] == ([[7], [7, 7]] if depth == 1 else [[15], [15, 15]])
        after(sleep, 1)
        assert bench.status("sleep") == [[1], [1, 1]] and rig.access(sleep) == 1
        after(sleep, 0)
        assert bench.status("sleep") == [[0], [0, 0]] and not bench.violations


@pytest.mark.slow
def test_pixels_with_and_without_a_white_led_share_a_map():
    leds = (0, 0, 0, "R"), (1, 0, 0, "G"), (4, 1, 0, "R"), (5, 1, 0, "W"), (15, 2, 0, "W")
    display = Display(
        chip="DM13H", length=1, width=3, height=1, colors="RGBW", depth=4, gamma=1, layout=Layout(map=leds)
    )
    rig = Rig(PixelController, display)
    with rig.bench:
        rig.send(rig.dut.pixels, raster(np.tile([255, 170, 85], (1, 3, 1))))
        assert rig.levels() == [15, 10, 0, 0, 10, 5, *[0] * 9, 5]
