"""The pixel controllers among other logic: hasty masters, the interrupt, and amaranth-soc's decoder."""

from dataclasses import replace

import luna_soc  # noqa: F401  # it puts its copy of amaranth-soc on the path
import pytest
from amaranth import Module, Signal
from amaranth.lib import wiring

from dmchain.chips import Job
from dmchain.display import Display, Monitor
from dmchain.gateware import PixelController, WishboneController
from dmchain.protocol.registers import registers_of
from dmchain.sim import Bench, Panel

from .test_light import BRIGHTNESS, COMMIT, FAULT, GBC, JOB, STATUS, Rig

PLAIN = Display(chip="DM13H", length=1, width=4, height=4, colors="W")
WATCHED = replace(PLAIN, monitor=Monitor(every_s=1e-4))
IRQ_ENABLE, IRQ_PENDING, PIXELS = 0x20, 0x24, 0x40


def draw_white(rig):
    for n in range(16):
        rig.access(PIXELS + 4 * n, 0xFFFFFF)
    rig.access(COMMIT, 1)


@pytest.mark.parametrize(
    "keys",
    [{"chip": "DM137", "depth": 9, "frame_bits": 8}, {"chip": "DM137"}, {"chip": "DM13H"}],
    ids=["tables", "EN", "GBC"],
)
@pytest.mark.parametrize("pause_s", [0, 100e-6], ids=["at reset", "later"])
@pytest.mark.slow(unless=["later-EN"])
def test_a_frame_is_never_brighter_than_the_brightness_before_it(keys, pause_s):
    rig = Rig(WishboneController, replace(PLAIN, readback=False, **keys))
    with rig.bench as bench:
        bench.run(pause_s)
        rig.access(BRIGHTNESS, 8)
        draw_white(rig)
        while not bench.outputs[0][0]:
            bench.run_cycles(1)
        if bench.gbc:
            assert bench.gbc == [[1]]  # 8/255 of code 64, plus one
        else:
            bench.exposure(), bench.run(seconds := max(1 / rig.timing.refresh_hz, 400e-6))
            assert bench.exposure().lit_s.max() / seconds == pytest.approx(8 / 255, rel=0.15)


@pytest.mark.slow
def test_a_commit_behind_unread_faults_is_taken_and_stays_dark_until_its_brightness_is_set():
    rig = Rig(WishboneController, replace(PLAIN, length=1, count=2, height=4))
    with rig.bench as bench:
        bench.inject("open:0:0:5")
        rig.access(JOB, Job.SMART), bench.run(200e-6), rig.access(BRIGHTNESS, 8), draw_white(rig)
        rig.access(PIXELS, 0xFFFFFF)  # the bus does not hang
        bench.run(50e-6)
        assert not bench.exposure().lit_s.max() > 20e-6 and rig.access(STATUS) & 2
        while rig.access(STATUS) & 4:
            rig.access(FAULT)
        bench.run(20e-6)
        assert bench.gbc == [[1], [1]] and bench.outputs[0][0]


@pytest.mark.parametrize("cycles", [1, 2])
@pytest.mark.slow
def test_an_access_that_is_given_up_has_no_effect(cycles):
    rig = Rig(WishboneController, PLAIN)
    with rig.bench as bench:
        bench.inject("open:0:0:5"), rig.access(JOB, Job.SMART), bench.run(160e-6)
        for address, data in (FAULT, None), (GBC, 3), (BRIGHTNESS, 3), (COMMIT, 1):
            wb = rig.dut.wb
            for port, value in (
                (wb.stb, 1),
                (wb.we, data is not None),
                (wb.adr, address // 4),
                (wb.dat_w, data or 0),
            ):
                bench.set(port, value)
            bench.run_cycles(cycles), bench.set(wb.stb, 0), bench.run_cycles(100)
        assert [rig.access(address) for address in (GBC, BRIGHTNESS)] == [64, 255]
        assert not rig.access(STATUS) & 2 and rig.access(FAULT) == 1 << 27 | 5 << 18


@pytest.mark.slow
def test_a_brightness_that_never_rests_starves_no_job_and_no_round():
    m, count = Module(), Signal(16)
    m.submodules.core = core = PixelController(WATCHED)
    m.d.sync += count.eq(count + 1)
    m.d.comb += core.brightness.eq(64 + count[4:10])
    with Bench(m, Panel.of(WATCHED), clock_hz=core.timing.system_hz, pins=core.pins) as bench:
        bench.inject("hot:0:0"), bench.run_cycles(1000)
        bench.set(core.jobs.payload, Job.SMART), bench.set(core.jobs.valid, 1), bench.run(300e-6)
        assert bench.get(core.faults.valid)
        bench.set(core.faults.ready, 1), bench.run(400e-6)  # the jobs now come back to back
        assert bench.get(core.hot)


@pytest.mark.slow
def test_each_event_is_pending_until_cleared_and_raises_irq_only_if_enabled():
    rig = Rig(WishboneController, WATCHED)
    with rig.bench as bench:
        bench.run(250e-6)
        assert rig.access(IRQ_PENDING) == 0
        events = [
            (8, lambda: draw_white(rig)),
            (4, lambda: rig.access(JOB, Job.SMART)),
            (1, lambda: bench.inject("open:0:0:1")),
            (2, lambda: bench.inject("hot:0:0")),
        ]
        for bit, cause in events:
            rig.access(IRQ_ENABLE, 15 - bit), cause(), bench.run(250e-6)
            assert (rig.access(IRQ_PENDING), bench.get(rig.dut.irq)) == (bit, 0)
            assert rig.access(IRQ_ENABLE, bit) is not None and rig.access(IRQ_ENABLE) == bit
            assert bench.get(rig.dut.irq)
            rig.access(IRQ_PENDING, bit)
            assert (rig.access(IRQ_PENDING), bench.get(rig.dut.irq)) == (0, 0)
        assert rig.access(STATUS) >> 4 == 0b11


class System(wiring.Component):
    """A Peripheral at 0x1000 of a decoder."""

    def __init__(self, display):
        from amaranth_soc import wishbone

        from dmchain.gateware.soc import Peripheral

        self.sign, self.decoder = (
            Peripheral(display),
            wishbone.Decoder(addr_width=12, data_width=32, granularity=8),
        )
        self.decoder.add(self.sign.bus, name="sign", addr=0x1000)
        self.wb, self.pins, self.timing = self.decoder.bus, self.sign.pins, self.sign.timing
        super().__init__({})

    def elaborate(self, platform):
        m = Module()
        m.submodules += self.sign, self.decoder
        return m


@pytest.mark.slow
def test_the_peripheral_goes_into_a_decoder_whose_map_names_every_register():
    rig = Rig(System, WATCHED)
    found = {info.path[-1][0]: info.start - 0x1000 for info in rig.dut.wb.memory_map.all_resources()}
    assert found == {each.name: 4 * each.address for each in registers_of(WATCHED)} | {"pixels": PIXELS}
    with rig.bench as bench:
        (
            rig.access(0x1000 + PIXELS + 4 * 3, 0xFFFFFF),
            rig.access(0x1000 + found["commit"], 1),
            bench.run(20e-6),
        )
        assert (bench.outputs, rig.access(0x1000 + found["gbc"])) == ([[1 << 3]], 64)
