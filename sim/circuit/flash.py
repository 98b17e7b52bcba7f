"""A model of the SPI flash beside the FPGA."""

from collections.abc import Callable, Mapping
from math import ceil
from typing import Any

import numpy as np
from amaranth import Cat, Elaboratable, Instance, Module, Mux, Signal
from amaranth.lib.memory import Memory

from . import registers

FLASH_BYTES = 1 << 24

_RELEASE_POWER_DOWN, _READ = 0xAB, 0x03
_WAKING_S = 50e-6
_DESELECT_S = 50e-9  # the least time between two commands
_ERASED_WORD = 2**64 - 1

# A queue, because an array of 16 MiB takes Verilator half a second to set up, and Amaranth far longer.
_CELLS = f"""
module flash_cells(input strobe, input [31:0] address, input [63:0] value,
                   input [20:0] at, output [63:0] word);
    reg [63:0] words [$];
    reg [21:0] start = 0, filled = 0;
    always @(posedge strobe) begin
        if (address == {registers.FLASH_START}) start <= value;
        if (address == {registers.FLASH_WORD}) words.push_back(value);
        filled <= words.size();
    end
    wire [21:0] index = at - start;
    assign word = index < filled ? words[index] : ~64'b0;
endmodule
"""


def fill_flash(write: Callable[[int, int], None], image: bytes) -> None:
    """Load a `FlashModel` that was made without an image, through an engine's `write`."""
    erased = (len(image) - len(image.lstrip(b"\xff"))) // 8
    write(registers.FLASH_START, erased)
    for word in _words(image[8 * erased :]):
        write(registers.FLASH_WORD, word)


def _words(image: bytes) -> list[int]:
    """An image as the model holds it: eight bytes a word, the first one highest."""
    return np.frombuffer(image + b"\xff" * (-len(image) % 8), ">u8").tolist()


class FlashModel(Elaboratable):
    """A SPI flash that knows two commands: release from power-down, and read.

    Ports:

    - `pins` ``cs_n``, ``clk``, ``copi`` (in): sampled in the middle of each cycle.
    - `pins` ``cipo`` (out): half a cycle after the fall of ``clk``. It is pulled up while not driven.
    - ``write`` (in): the strobe, address and value by which `fill_flash` loads it.

    It starts in deep power-down. It ignores a command that begins before its wake-up time has passed, or too
    soon after the last command. Without an `image` it is for Verilator, and is erased until `fill_flash`.
    """

    def __init__(self, pins: Mapping[str, Any], clock_hz: float, image: bytes | None) -> None:
        self._pins, self._clock_hz, self._image = pins, clock_hz, image
        self.write = Signal(), Signal(32), Signal(64)
        self.sources = {"flash_cells.v": _CELLS} if image is None else {}

    def elaborate(self, platform: object) -> Module:
        m, pins = Module(), self._pins
        waking, deselect = (ceil(seconds * self._clock_hz) for seconds in (_WAKING_S, _DESELECT_S))
        clk_before, awake, obeys, cipo = Signal(), Signal(), Signal(), Signal(init=1)
        taken, command, rest = Signal(range(33)), Signal(32), Signal(range(waking + 1))
        sent = Signal(27)
        place = (Cat(0, 0, 0, command[:24]) + sent)[:27]  # in bits
        bit = self._word(m, place[6:]).bit_select(~place[:6], 1)

        m.d.comb += pins["cipo"].eq(cipo)
        m.d.board_fall += clk_before.eq(pins["clk"])
        with m.If(pins["cs_n"]):
            m.d.board_fall += [taken.eq(0), sent.eq(0), cipo.eq(1), obeys.eq(awake & (rest == 0))]
            with m.If(~awake & (taken == 8) & (command[:8] == _RELEASE_POWER_DOWN)):
                m.d.board_fall += [awake.eq(1), rest.eq(waking)]
            with m.Elif(rest != 0):
                m.d.board_fall += rest.eq(rest - 1)
        with m.Else():
            with m.If(rest < deselect):
                m.d.board_fall += rest.eq(deselect - 1)
            with m.If(pins["clk"] & ~clk_before & (taken < 32)):
                m.d.board_fall += [command.eq(Cat(pins["copi"], command)), taken.eq(taken + 1)]
            with m.If(~pins["clk"] & clk_before & (taken == 32) & obeys & (command[24:] == _READ)):
                m.d.board_fall += [cipo.eq(bit), sent.eq(sent + 1)]
        return m

    def _word(self, m: Module, at: Any) -> Any:
        if self._image is None:
            word, (strobe, address, value) = Signal(64), self.write
            m.submodules.cells = Instance(
                "flash_cells", i_strobe=strobe, i_address=address, i_value=value, i_at=at, o_word=word
            )
            return word
        words = _words(self._image) or [_ERASED_WORD]
        m.submodules.cells = cells = Memory(shape=64, depth=len(words), init=words)
        port = cells.read_port(domain="comb")
        m.d.comb += port.addr.eq(at)
        return Mux(at < len(words), port.data, _ERASED_WORD)
