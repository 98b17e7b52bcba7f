"""The flash model, driven at its pins."""

from random import Random

import pytest
from amaranth import ClockDomain, Module, Signal
from amaranth.sim import Simulator

from dmchain.display import Display, Show, Timing
from dmchain.sim import Simulation
from dmchain.sim.circuit.flash import FlashModel

IMAGE = Random(1).randbytes(21)


def talk(*commands):
    """Each command is bytes to send, and the microseconds to wait after. Returns the last one's answer."""
    pins = {name: Signal(init=name == "cs_n") for name in ("cs_n", "clk", "copi", "cipo")}
    m, heard = Module(), []
    m.domains.board_fall = ClockDomain()
    m.submodules.flash = FlashModel(pins, 1e6, IMAGE)

    async def bench(ctx):
        for data, wait_us in commands:
            heard.clear()
            ctx.set(pins["cs_n"], 0)
            for bit in "".join(f"{byte:08b}" for byte in data):
                ctx.set(pins["copi"], int(bit))
                for level in 0, 1:
                    ctx.set(pins["clk"], level)
                    await ctx.tick("board_fall")
                heard.append(str(ctx.get(pins["cipo"])))
            ctx.set(pins["cs_n"], 1)
            await ctx.tick("board_fall").repeat(wait_us)

    simulator = Simulator(m)
    simulator.add_clock(1e-6, domain="board_fall")
    simulator.add_testbench(bench)
    simulator.run()
    return int("".join(heard), 2).to_bytes(len(heard) // 8)[4:]


READ = b"\x03\0\0\x06" + bytes(20), 1


def test_once_woken_and_rested_it_reads_on_into_erased_cells():
    assert talk((b"\xab", 53), READ) == IMAGE[6:] + b"\xff" * 5


@pytest.mark.parametrize("before", [[], [(b"\xab", 45)], [(b"\xaa", 60)]], ids=["asleep", "tired", "other"])
def test_it_ignores_a_read_until_then(before):
    assert talk(*before, READ) == b"\xff" * 20


@pytest.mark.slow
def test_a_show_loads_by_itself_on_the_amaranth_engine(animated):
    display = Display(
        **{"chip": "DM137", "length": 2, "width": 32, "height": 1, "colors": "W", "baud": 115_200},
        boot="show",
        show=Show(files=animated[0].show.files),
    )
    with Simulation(display, Timing(display, 1e6), "amaranth") as sim:
        sim.run(0.002)
        assert sim.outputs == [[0xFF01, 0]]
