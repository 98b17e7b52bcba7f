import random
import re

import pytest
from amaranth import Module, Signal
from amaranth.lib.memory import Memory
from amaranth.sim import Simulator

from dmchain.errors import InputError
from dmchain.platforms import board_timing, fit
from dmchain.platforms.ice40 import spram


def spram_model(kind, **port):
    """SB_SPRAM256KA as its user guide has it. The netlist tests use Yosys's own model."""
    assert (kind, port["i_STANDBY"], port["i_SLEEP"], port["i_POWEROFF"]) == ("SB_SPRAM256KA", 0, 0, 1)
    m = Module()
    m.submodules.memory = memory = Memory(shape=16, depth=16384, init=[])
    write, read, spoilt = memory.write_port(granularity=4), memory.read_port(), Signal(16)
    m.d.comb += [write.addr.eq(port["i_ADDRESS"]), read.addr.eq(port["i_ADDRESS"])]
    m.d.comb += [write.data.eq(port["i_DATAIN"]), port["o_DATAOUT"].eq(read.data ^ spoilt)]
    with m.If(port["i_CHIPSELECT"] & port["i_WREN"]):
        m.d.comb += write.en.eq(port["i_MASKWREN"])
    m.d.sync += spoilt.eq((port["i_WREN"] | ~port["i_CHIPSELECT"]).replicate(16))
    return m


@pytest.mark.parametrize(
    ("depth", "lanes", "lane_bits", "blocks"),
    [(12288, 8, 4, 2), (16384, 16, 1, 4), (100, 5, 2, 2), (30000, 3, 8, 4), (40000, 1, 16, 3)],
)
def test_spram_keeps_every_lane_and_layer_apart(monkeypatch, depth, lanes, lane_bits, blocks):
    assert spram.sprams_needed(depth, lanes, lane_bits) == blocks
    monkeypatch.setattr(spram, "Instance", spram_model)
    memory = spram.Spram(depth, lanes, lane_bits)
    rng = random.Random(depth)
    addresses = [address for address in (0, 7, 16384, 16391, 32768, 32775, depth - 1) if address < depth]
    expected = {address: [0] * lanes for address in addresses}

    async def bench(ctx):
        for _ in range(60):
            address, value, mask = rng.choice(addresses), rng.getrandbits(lane_bits), rng.getrandbits(lanes)
            for signal, level in (
                (memory.write, 1),
                (memory.write_addr, address),
                (memory.write_data, value),
                (memory.write_lanes, mask),
            ):
                ctx.set(signal, level)
            await ctx.tick()
            expected[address] = [value if mask >> n & 1 else old for n, old in enumerate(expected[address])]
            ctx.set(memory.write, 0)
            ctx.set(memory.read_addr, address := rng.choice(addresses))
            await ctx.tick()
            ctx.set(memory.read_addr, rng.choice(addresses))
            assert ctx.get(memory.read_data) == sum(
                v << n * lane_bits for n, v in enumerate(expected[address])
            )

    simulator = Simulator(memory)
    simulator.add_clock(20e-9)
    simulator.add_testbench(bench)
    simulator.run()


def test_frames_move_to_spram_only_when_block_ram_is_too_small(chain):
    small, large = fit(chain(length=4)), fit(chain(length=96, count=8))
    assert (small.sprams, small.board_block_rams, small.board_sprams) == (0, 30, 4)
    assert large.frame_bits >= 2 * 768 * 256 > 30 * 4096
    assert large.sprams >= 2


@pytest.mark.slow
def test_a_display_too_large_is_told_exactly_what_would_fit(chain):
    with pytest.raises(InputError, match=r"icestick has 16; .* another board \(icebreaker, ") as refusal:
        fit(chain(length=40, count=8, board="icestick"))
    length, count = map(int, re.findall(r"(?:length|count) = (\d+)", str(refusal.value)))
    for size, key in (({"length": length, "count": 8}, "length"), ({"length": 40, "count": count}, "count")):
        fit(chain(board="icestick", **size))
        with pytest.raises(InputError):
            fit(chain(board="icestick", **size | {key: size[key] + 1}))


def test_a_board_short_of_memory_gets_the_shorter_program(chain):
    small, large = (chain("DM13H", 4, board, scan_rows=16, depth=8) for board in ("icestick", "icebreaker"))
    assert fit(small).compact and not fit(large).compact
    assert board_timing(small).flicker_hz < board_timing(large).flicker_hz
