"""What the five models have in common: their pins, their surroundings, and the form of their limits."""

from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from .die import Die
from .readings import LAYOUT, Readings

ALL = 0xFFFF
NOMINAL = 9600
"""The `current` that REXT sets. Steps of 1/64, 1/96, 1/128 and 1/10 of it are all whole numbers."""

# The stubs do not know `init`.
IN_HIGH, OUT_HIGH = In(1, init=1), Out(1, init=1)  # pyright: ignore[reportCallIssue]

STATUS = data.StructLayout(
    {"gbc": 7, "external": 1, "short_test": 1, "short_threshold": 1, "sleep": 1, "shutdown": 1}
)


@dataclass(frozen=True)
class Gap:
    """A pin rule: each `after` edge comes at least `ns` after the last `before` edge.

    An edge is a pin's name, with ``+`` for its rises alone or ``-`` for its falls.
    """

    rule: str
    before: str
    after: str
    ns: float


class ChipModel(wiring.Component):
    """A driver chip, clocked by its own pins and by nothing else.

    Besides the pins that its datasheet names, every model has these inputs, which may be left alone:

    - ``starved``, ``shorted``, ``grounded``: the outputs whose voltage is too low while on (an open LED),
      too high while on (a shorted LED), and low even while off.
    - ``settled``: low while those voltages are still moving; a test then finds nothing.
    - ``temperature``: of the junction in C, taken as ``heat`` rises.
    - ``power_on``: its rise restarts the chip, with registers filled from ``noise``.
    - ``readings``: from :meth:`Readings.pack`.

    ``out`` has a 1 for each output that sinks, ``current`` says how much, ``latched`` is the image that the
    chip holds, and ``status`` its settings.
    """

    name: ClassVar[str]
    bits: ClassVar[int] = 1
    pins: ClassVar[dict[str, wiring.Member]]
    """Its pins beyond clk, lat, dai and dao."""
    gbc_bits: ClassVar[int] = 0
    heat_c: ClassVar[dict[str, int]] = {}
    """The junction temperatures at which it becomes "hot" and goes into "shutdown"."""
    response_ns: ClassVar[float] = 0
    """How long a detection takes."""
    commands: ClassVar[dict[str, str]]
    """What clk and LAT may do while either is high. C and c are clk's rise and fall; L and l are LAT's."""
    command_bits: ClassVar[int] = 0
    """A chip's share of the chain while it takes its settings."""
    dao_ns: ClassVar[dict[str, tuple[float, float]]]
    """The delay from each clock edge that DAO can follow, at 5 V and at 3.3 V."""

    clk: Signal
    lat: Signal
    dai: Signal
    dao: Signal
    out: Signal
    current: Signal
    latched: Signal
    status: Any
    starved: Signal
    shorted: Signal
    grounded: Signal
    settled: Signal
    temperature: Signal
    noise: Signal
    readings: Any

    def __init__(self) -> None:
        super().__init__(self.members())

    @classmethod
    def members(cls) -> dict[str, wiring.Member]:
        """The members of its signature."""
        return {
            "clk": In(1),
            "lat": In(1),
            "dai": In(1),
            "dao": Out(1),
            **cls.pins,
            "out": Out(16),
            "current": Out(16),
            "latched": Out(16 * cls.bits),
            "status": Out(STATUS),
            "starved": In(16),
            "shorted": In(16),
            "grounded": In(16),
            "settled": IN_HIGH,
            "temperature": In(8),
            "heat": In(1),
            "power_on": In(1),
            "noise": In(32),
            "readings": In(LAYOUT, init=LAYOUT.from_bits(Readings().pack())),  # pyright: ignore[reportCallIssue]
        }

    @classmethod
    def gaps(cls, *, vcc: float, cascade: bool, dao_edge: str) -> list[Gap]:
        """The datasheet's timing limits."""
        return [
            Gap("clock-period", "clk+", "clk+", 1000 / cls.clock_mhz(cascade=cascade, dao_edge=dao_edge)),
            Gap("clock-high", "clk+", "clk-", 15),
            Gap("clock-low", "clk-", "clk+", 15),
            Gap("lat-high", "lat+", "lat-", 15),
            Gap("lat-low", "lat-", "lat+", 15),
            Gap("dai-setup", "dai", "clk+", 10),
            Gap("dai-hold", "clk+", "dai", 10),
            Gap("lat-setup", "clk", "lat", 10),
            Gap("lat-hold", "lat", "clk", 10),
        ]

    @classmethod
    def clock_mhz(cls, *, cascade: bool, dao_edge: str) -> float:
        """The rated shift clock."""
        return 25

    def elaborate(self, platform: object) -> Module:
        m = Module()
        die = Die(m, self, self.noise)
        self.behave(m, die)
        die.close()
        return m

    def behave(self, m: Module, die: Die) -> None:
        """Describe the chip."""
        raise NotImplementedError

    def thermostat(self, die: Die, name: str, *, release_c: int) -> Signal:
        """Add a cell that is set at the temperature with this name, and stays set down to `release_c`."""
        tripped = die.cell(name)
        die.at("heat_rise", tripped, self.temperature >= Mux(tripped, release_c, self.heat_c[name]))
        return tripped

    def drive_dao(self, die: Die, msb: Value, *, on_fall: Value) -> None:
        """DAO shows `msb`; with `on_fall`, not until the clock is low."""
        before = die.cell("msb_before")
        die.at("clk_rise", before, msb)
        die.wire(self.dao, Mux(on_fall, before, msb))


def only(condition: Value, outputs: Value | int) -> Value:
    """`outputs` if `condition` holds, else none."""
    return Mux(condition, outputs, 0)
