"""The registers of WishboneController. The gateware, the C header and the manual all use this list."""

from dataclasses import dataclass
from enum import IntEnum

from ..display import Display

WORD_BYTES = 4


class FaultKind(IntEnum):
    """What is wrong. The first three are faults of one LED, the next two of a chip, and then of a chain."""

    OPEN = 0
    SHORT = 1
    GND = 2
    HOT = 3
    SHUTDOWN = 4
    CUT = 5
    NOISY = 6
    LENGTH = 7
    ALARM = 8  # some chip is hot; the chips share the wire that says so


FAULT_FIELDS = {"kind": 4, "chain": 4, "chip": 10, "output": 4, "row": 5}
"""The widths of a fault's fields, from the lowest bit up."""


@dataclass(frozen=True)
class Field:
    name: str
    bits: int
    meaning: str


@dataclass(frozen=True)
class Register:
    """One 32-bit register. Its fields are packed from bit 0 up, and its other bits read as 0."""

    name: str
    access: str  # "r", "w" or "rw"
    fields: tuple[Field, ...]

    @property
    def address(self) -> int:
        """In words."""
        return (*REGISTERS, *IRQ_REGISTERS).index(self)

    def layout(self) -> dict[str, int]:
        return {field.name: field.bits for field in self.fields}

    def offset(self, field: Field) -> int:
        return sum(earlier.bits for earlier in self.fields[: self.fields.index(field)])


def _register(name: str, access: str, **fields: tuple[int, str]) -> Register:
    return Register(name, access, tuple(Field(field, *details) for field, details in fields.items()))


REGISTERS = (
    _register("commit", "w", frame=(1, "Write 1 to show what has been drawn, from the next refresh")),
    _register(
        "status",
        "r",
        busy=(1, "The last write to the pixels or to COMMIT is not finished, so another would wait"),
        showing=(1, "There is a frame"),
        working=(1, "A job is running, or its faults have not all been read"),
        ignored=(1, "A write has been ignored since STATUS was last read"),
        fault=(1, "With [monitor]: its output `fault`"),
        hot=(1, "With [monitor]: its output `hot`"),
    ),
    _register(
        "brightness", "rw", light=(8, "The light of the pixels that are written from now on; 255 is full")
    ),
    _register("gbc", "rw", code=(8, "The GBC code of all chips. A code above the safe limit is ignored")),
    _register(
        "job",
        "w",
        code=(3, "Starts this job, after one that is running. A job that the display lacks is ignored"),
    ),
    _register(
        "fault",
        "r",
        kind=(FAULT_FIELDS["kind"], "What is wrong"),
        chain=(FAULT_FIELDS["chain"], "The chain"),
        chip=(FAULT_FIELDS["chip"], "The chip, from 0 nearest the FPGA"),
        output=(FAULT_FIELDS["output"], "The chip's output"),
        row=(FAULT_FIELDS["row"], "The scanned row"),
        valid=(1, "This is a fault. Reading it brings the next"),
    ),
    _register(
        "chip_gbc",
        "w",
        code=(8, "The GBC code of one chip. A code above that chip's safe limit is ignored"),
        chain=(FAULT_FIELDS["chain"], "Its chain"),
        chip=(FAULT_FIELDS["chip"], "Its place, from 0 nearest the FPGA"),
    ),
    _register("sleep", "rw", on=(1, "DM13H: the chips sleep. They are dark, and keep their picture")),
)

EVENTS = {
    "fault": "`fault` has risen",
    "hot": "`hot` has risen or fallen",
    "job": "A job has finished, or has a fault to be read",
    "frame": "A committed frame has been taken",
}

IRQ_REGISTERS = (
    _register("irq_enable", "rw", **{name: (1, "That bit of IRQ_PENDING raises `irq`") for name in EVENTS}),
    _register(
        "irq_pending", "rw", **{name: (1, f"{words}. Write 1 to clear") for name, words in EVENTS.items()}
    ),
)
"""The registers that only a display with [monitor] has."""


def registers_of(display: Display) -> tuple[Register, ...]:
    return REGISTERS + IRQ_REGISTERS * bool(display.monitor)


@dataclass(frozen=True)
class Window:
    """Where a display's pixels are. Pixel (x, y) is the word at `base + (y << x_bits) + x`."""

    x_bits: int
    y_bits: int
    register_bits: int = 3

    @classmethod
    def of(cls, display: Display) -> "Window":
        sizes = display.width, display.height, len(registers_of(display))
        return cls(*((size - 1).bit_length() for size in sizes))

    @property
    def address_bits(self) -> int:
        """The width of the bus's word address. Its top bit selects the pixels."""
        return 1 + max(self.x_bits + self.y_bits, self.register_bits)

    @property
    def base(self) -> int:
        return 1 << self.address_bits - 1
