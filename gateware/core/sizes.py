"""The memories that a display needs."""

import numpy as np

from ...chips.assembler.program import OUTPUTS, Do
from ...display import Display, Timing
from ...protocol.messages import VALUE_BITS
from ..lib.rom import MOST_IN_LOGIC
from .readback.fault_map import MAP_WIDTH, map_depth
from .sequencer import Encoding
from .store.gamma import table_memories
from .store.ports import PACKED_LANES, Geometry

_DEEPEST = 16384  # the words in an iCE40 SPRAM, whose write mask also works on 4 bits


def frame_shape(display: Display) -> Geometry:
    """The frame store's geometry. Narrow lanes need the least logic, so they widen only for a large frame."""
    if display.frame_bits:
        return Geometry(
            words=display.length * OUTPUTS,
            lanes=display.count,
            rows=display.scan_rows,
            word_bits=display.frame_bits,
            lane_bits=display.frame_bits,
            is_packed=PACKED_LANES < display.count <= PACKED_LANES * 3 // 2,
        )
    shapes = [
        Geometry(
            words=display.length * OUTPUTS,
            lanes=display.count,
            rows=display.scan_rows,
            word_bits=display.depth,
            lane_bits=lane_bits,
        )
        for lane_bits in ((display.depth,) if display.depth <= 2 else (4, 8, 16))
    ]
    return next(shape for shape in shapes if shape.depth <= _DEEPEST or shape.pieces == 1)


def settings_shape(display: Display) -> Geometry:
    """The settings store's geometry."""
    assert display.chip.gbc
    word_bits = display.chip.gbc.word_bits
    return Geometry(words=display.length, lanes=display.count, rows=1, word_bits=word_bits, lane_bits=2)


def frame_geometry(display: Display) -> tuple[int, int, int]:
    """The depth, lanes and lane_bits with which the frame store will call its memory factory."""
    shape = frame_shape(display)
    return shape.depth, shape.memory_lanes, shape.lane_bits


def memories(display: Display, timing: Timing) -> list[tuple[str, int, int]]:
    """The name, depth and width of each memory in a SerialController."""
    program = timing.program
    banks = {"frames": frame_shape(display)}
    if display.chip.gbc:
        banks["settings"] = settings_shape(display)
    found = [(name, shape.depth, shape.memory_lanes * shape.lane_bits) for name, shape in banks.items()]
    rom = Encoding(program)
    if display.length > MOST_IN_LOGIC:
        found += [("codes", max(256, display.length), 7) for codes in display.start_codes if np.ptp(codes)]
    found.append(("program", rom.depth, rom.width))
    if display.frame_bits:
        found += [("curve", *shape) for shape in table_memories(display)]
    elif display.depth > VALUE_BITS:
        found.append(("curve", 2 << VALUE_BITS, display.depth))
    maps = {"marks": Do.REPORT, "notes": Do.NOTE}
    return found + [(name, map_depth(display), MAP_WIDTH) for name, do in maps.items() if do in program.uses]
