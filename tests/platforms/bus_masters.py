"""The cocotb tests that test_buses.py runs in Icarus, on two DM13Hs with a serpentine of 5x2 pixels."""

import os
import re
from pathlib import Path

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge, with_timeout
from cocotbext.axi import AxiStreamBus, AxiStreamFrame, AxiStreamSource
from cocotbext.wishbone.driver import WBOp, WishboneMaster

LEVELS = np.random.default_rng(1).integers(0, 6, (2, 5, 3)) * 3  # by y, x and colour
LEVELS[0, 0] = 15
WORDS = (LEVELS * 17) @ [1 << 16, 1 << 8, 1]
WIRED = np.array([*LEVELS[0].flat, 0, *LEVELS[1, ::-1].flat, 0])


async def start(dut):
    dut.rst.value, dut.open.value = 1, 0
    Clock(dut.clk, 250, "ns").start()
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0


async def light(dut):
    """The cycles for which each output is on in one refresh, once the last frame is surely shown."""
    await ClockCycles(dut.clk, 100)
    for _ in range(2):
        await RisingEdge(dut.refresh)
    lit = np.zeros(32, int)
    await FallingEdge(dut.clk)
    while True:
        await FallingEdge(dut.clk)
        lit += dut.out.value.to_unsigned() >> np.arange(32) & 1
        if dut.refresh.value:
            return lit


@cocotb.test()
async def pixels(dut):
    dut.brightness.value, dut.jobs__valid.value, dut.jobs__payload.value, dut.faults__ready.value = (
        255,
        0,
        0,
        0,
    )
    source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, dut.rst, byte_lanes=1)
    await start(dut)
    for lines in [[0xFFFFFF] * 5], WORDS.tolist():  # the first frame is cut short
        for y, line in enumerate(lines):
            await source.send(AxiStreamFrame(line, tuser=[y == 0, 0]))
    await source.wait()
    lit = await light(dut)
    assert lit[0] and (lit * 15 == WIRED * lit[0]).all()


async def master(dut):
    """The header's addresses, a function for one access, and one that draws the picture."""
    header = Path(os.environ["HEADER"]).read_text()
    at = {name: int(value, 0) for name, value in re.findall(r"#define DMCHAIN_(\w+) +(\w+?)u\n", header)}
    names = {"datwr": "dat_w", "datrd": "dat_r"} | {
        name: name for name in ("cyc", "stb", "we", "adr", "ack", "sel")
    }
    await start(dut)
    bus = WishboneMaster(dut, "wb", dut.clk, signals_dict={key: f"_{name}" for key, name in names.items()})

    async def access(address, data=None):
        (result,) = await bus.send_cycle([WBOp(address // 4, data, acktimeout=5000)])
        return int(result.datrd)

    async def draw():
        for place in np.random.default_rng(2).permutation(10).tolist():
            y, x = divmod(place, 5)
            await access(at["PIXELS"] + y * at["STRIDE"] + 4 * x, int(WORDS[y, x]))
        await access(at["COMMIT"], 1)
        return await light(dut)

    return at, access, draw


@cocotb.test()
async def interrupt(dut):
    at, access, draw = await master(dut)
    await access(at["IRQ_ENABLE"], 1)
    lit = await draw()
    assert lit[0] and (lit * 15 == WIRED * lit[0]).all()
    await ClockCycles(dut.clk, 30_000)  # a period
    assert not dut.irq.value
    dut.open.value = 1
    await with_timeout(RisingEdge(dut.irq), 14, "ms")
    assert await access(at["IRQ_PENDING"]) & 1


@cocotb.test()
async def wishbone(dut):
    at, access, draw = await master(dut)
    full = await draw()
    assert full[0] and (full * 15 == WIRED * full[0]).all()
    await access(at["BRIGHTNESS"], 85)
    assert (3 * await draw() == full).all()

    dut.open.value = 1 << 21
    await access(at["JOB"], at["JOB_SMART"])
    faults = []
    while await access(at["STATUS"]) & 4:
        faults += filter(None, [await access(at["FAULT"])])
    assert faults == [1 << 27 | 5 << 18 | 1 << 8 | at["KIND_OPEN"]]
