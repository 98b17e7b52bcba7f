# amaranth: UnusedElaboratable=no
"""`build(design=...)`: a user's own design on the platform."""

import warnings
from dataclasses import replace

import pytest
from amaranth import ClockDomain, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dmchain import platforms, toolchain
from dmchain.display import Show, Timing
from dmchain.errors import DmchainError, InputError, InputWarning
from dmchain.gateware import PinSignature
from dmchain.platforms.fit.figures import figures_of
from dmchain.platforms.ice40.pins import assign_pins
from dmchain.platforms.ice40.spram import Spram
from dmchain.sim import Simulation

from .netlist import Netlist, start


class Toggle(wiring.Component):
    """Toggles CLK in every cycle of a domain."""

    def __init__(self, pins, domain="sync"):
        super().__init__({"pins": pins})
        self._domain = domain

    def elaborate(self, platform):
        m = Module()
        count = Signal(2)
        m.d[self._domain] += count.eq(count + 1)
        m.d.comb += self.pins.clk.eq(count[1])
        return m


@pytest.fixture
def prepared(tmp_path, monkeypatch):
    """Builds up to the tools. Returns what `design` was given, and the pin constraints."""

    def prepare(display):
        given = []

        def make(timing, memory):
            given.extend((timing, memory))
            return Toggle(Out(PinSignature(display)))

        def stop(tool, args, work):
            given.append((work / "top.pcf").read_text())
            raise DmchainError("stopped")

        monkeypatch.setattr(toolchain, "run", stop)
        with pytest.raises(DmchainError, match="stopped"):
            platforms.build(display, tmp_path, design=make)
        return given

    return prepare


def test_a_design_has_no_link_and_no_show_and_the_same_pins(chain, prepared):
    unfit = {"baud": 12_000_000, "clock_mhz": 13, "boot": "show", "show": Show(files="absent.gif")}
    timing, memory, pcf = prepared(chain(board="tinyfpga_bx", **unfit))
    assert (timing.system_hz, memory) == (26e6, None)
    serial = platforms.pin_table(chain(board="tinyfpga_bx"))
    placed = {line for line in pcf.splitlines() if "dmchain_0" in line}
    assert placed == {
        f"set_io dmchain_0__{p.wire}__io {p.fpga}" for p in serial if p.wire not in ("rx", "tx")
    }


def test_a_design_takes_the_links_pins_when_no_other_is_left(chain):
    display = chain(board="upduino_v3", count=13)  # 28 wires; the board has 29 pins
    with pytest.raises(InputError, match="needs 30 pins"):
        platforms.pin_table(display)
    assert len({pin.fpga for pin in assign_pins(display, platforms.BOARDS["upduino_v3"], link=False)}) == 28


def test_a_design_gets_spram_before_block_ram_is_full(chain, prepared):
    display = chain(length=32, count=5, readback=False)  # 20 of the 30 block RAMs hold the frames
    assert platforms.fit(display).sprams == 0
    assert prepared(display)[1] is Spram


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda display: Toggle(Out(PinSignature(display))), r"a function of \(timing, memory\)"),
        (lambda display: lambda timing: None, r"a function of \(timing, memory\)"),
        (lambda display: lambda *_: None, "design returned None"),
        (lambda display: lambda *_: Module(), "Module has no interface `pins`"),
        (lambda display: lambda *_: Toggle(Out(4)), "Toggle has no interface `pins`"),
        (lambda display: lambda *_: Toggle(In(PinSignature(display))), "differ .* in clk, lat, dai"),
        (lambda display: lambda *_: Toggle(Out(PinSignature(display, upright=True))), "differ .* in lat "),
        (lambda display: lambda *_: Toggle(Out(PinSignature(display)), "video"), "'video'.* only `sync`"),
    ],
)
def test_an_unfit_design_is_refused_before_anything_is_written(chain, tmp_path, make, words):
    display = chain(invert="lat")
    with pytest.raises(InputError, match=words):
        platforms.build(display, tmp_path / "out", design=make(display))
    assert not list(tmp_path.iterdir())


def test_too_many_block_rams_are_explained(chain, tmp_path, monkeypatch):
    def run(tool, args, work):
        (work / "top.tim").write_text("ICESTORM_LC:  900/ 5280\nICESTORM_RAM:  51/  30")
        raise DmchainError("nextpnr-ice40 failed")

    monkeypatch.setattr(toolchain, "run", run)
    with pytest.raises(DmchainError, match="needs 51 block RAMs and the FPGA has 30; pass `memory` on"):
        platforms.build(chain(), tmp_path, design=lambda *_: Toggle(Out(PinSignature(chain()))))


@pytest.mark.slow
def test_the_netlist_of_a_design_gets_its_clock_and_reset(chain, tmp_path):
    display = chain("DM137", 1, tie_low="PMOD2:1")
    report = platforms.build(display, tmp_path, design=lambda *_: Toggle(Out(PinSignature(display))))
    netlist = Netlist(display, tmp_path)
    timing = Timing(display, report.system_hz)
    with Simulation(display, timing, "verilator", fpga=lambda *_: netlist, record=True) as bench:
        before = len(start(bench).pin_changes()["clk"][0])
        bench.run_cycles(200)
        assert before < 10
        assert len(bench.pin_changes()["clk"][0]) == 100


class HalfRate(Toggle):
    """Runs in a domain of its own, whose clock is constrained to `hz` if that is given."""

    def __init__(self, pins, hz):
        super().__init__(pins, "slow")
        self._hz = hz

    def elaborate(self, platform):
        m, half = super().elaborate(platform), Signal()
        m.domains.slow = slow = ClockDomain(local=True)
        m.d.sync += half.eq(~half)
        m.d.comb += slow.clk.eq(half)
        if self._hz:
            platform.add_clock_constraint(half, self._hz)
        return m


@pytest.mark.slow
def test_a_further_clock_is_timed_or_warned_of(chain, tmp_path):
    def build(hz):
        platforms.build(chain(), tmp_path, design=lambda *_: HalfRate(Out(PinSignature(chain())), hz))

    with pytest.warns(InputWarning, match="has no constraint"):
        build(None)
    with warnings.catch_warnings(action="error", category=InputWarning):
        build(12e6)
    with pytest.raises(DmchainError, match="timing is not met: the clock"):
        build(900e6)


def test_check_without_the_link_needs_no_pins_and_no_baud_for_it(chain):
    pins = {"clk": "2", "lat": "3", "en_n": "4", "dai": "6"}
    own = {"fpga": "iCE40UP5K", "package": "SG48", "oscillator_pin": "35", "oscillator_mhz": 8}
    display = chain("DM13A", board=None, pins=tuple(pins.items()), **own)
    with pytest.raises(InputError, match="baud"):
        figures_of(display)
    with pytest.raises(InputError, match=r"no pin to rx and tx; .* --no-link"):
        figures_of(replace(display, baud=115_200))
    figures = figures_of(display, link=False)
    assert [pin["fpga"] for pin in figures["pins"]] == list(pins.values())
    assert (figures["system_hz"], figures["link_frame_hz"]) == (8e6, None)
