"""The base class of the chip models."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from ...display import Display
from .die import Die
from .readings import Readings, Unsettled, declare, defaults_of
from .signalling import Command, Gap, hop_gaps

ALL = 0xFFFF
NOMINAL = 9600
"""The `current` that REXT sets. Steps of 1/64, 1/96, 1/128 and 1/10 of it are all whole numbers."""

# The stubs do not know `init`.
IN_HIGH, OUT_HIGH = In(1, init=1), Out(1, init=1)  # pyright: ignore[reportCallIssue]

EN_ALIASES = "en", "enable", "oen", "oe"

_UNDRIVEN = "somode", "osc", "rested"  # a strap, and the oscillator and a timer on the die

STATUS = data.StructLayout(
    {"gbc": 7, "external": 1, "short_test": 1, "short_threshold": 1, "sleep": 1, "shutdown": 1}
)


class ChipModel(wiring.Component):
    """A model of a driver chip. It is clocked by its own pins, and by nothing else.

    Pins: ``clk``, ``lat`` and ``dai`` (in), ``dao`` (out), and those in `pins`.

    Further inputs, which may be left unconnected:

    - ``starved``, ``shorted``, ``grounded``: the outputs whose voltage is too low while on (an open LED),
      too high while on (a shorted LED), and low even while off.
    - ``settled``: low while those voltages are still moving; a test then finds nothing.
    - ``temperature``: the junction's, in C. It is sampled as ``heat`` rises.
    - ``power_on``: its rise restarts the chip, with registers filled from ``noise``.
    - ``readings``: from :meth:`Readings.pack`.

    Further outputs:

    - ``out``: a 1 for each output that sinks current.
    - ``current``: how much each sinks, where `NOMINAL` is what REXT sets.
    - ``latched``: the levels that the chip holds.
    - ``status``: its GBC and its modes, as `STATUS`.
    - ``result``: a 1 for each output that its last test found faulty.
    """

    name: ClassVar[str]
    bits: ClassVar[int] = 1
    pins: ClassVar[dict[str, wiring.Member]]
    """Its pins beyond clk, lat, dai and dao."""
    gbc_bits: ClassVar[int] = 0
    modes: ClassVar[tuple[str, ...]] = ()
    """The fields of `STATUS` that its commands set, beside "gbc". A trace shows them."""
    heat_c: ClassVar[dict[str, int]] = {}
    """The junction temperatures at which it becomes "hot" and goes into "shutdown"."""
    response_ns: ClassVar[float] = 0
    """How long a detection takes."""
    commands: ClassVar[dict[str, Command]]
    """What clk and LAT may do while either is high, by name. Anything else breaks a rule."""
    set_up: ClassVar[tuple[str, ...]] = ()
    """Those of its `commands` without which it stays dark."""
    command_bits: ClassVar[int] = 0
    """The length of a chip's shift register while it takes its settings."""
    dao_ns: ClassVar[dict[str, tuple[float, float]]]
    """The delay from each clock edge that DAO can follow, at 5 V and at 3.3 V."""
    light_ns: ClassVar[dict[str, tuple[float, float]]] = {"on": (0, 0), "off": (0, 0)}
    """How late an output's light comes "on" and goes "off", at 5 V and at 3.3 V."""
    oscillator_range_hz: ClassVar[tuple[float, float]] = 14.4e6, 22e6
    """The slowest and fastest that its oscillator may be, if it has one."""
    unsettled: ClassVar[tuple[Unsettled, ...]] = ()
    """The points that its datasheet leaves open. Each becomes a field of :class:`Readings`."""
    aliases: ClassVar[dict[str, tuple[str, ...]]] = {}
    """Other names that its `pins` may have in a capture: lower case and digits, the least ambiguous first."""
    settings_pin: ClassVar[str | None] = None
    """A latch while this pin is low takes settings, and not an image."""
    mode_pin: ClassVar[str | None] = None
    """An edge of this pin may be a command: see :meth:`mode_command`."""
    restarting_pins: ClassVar[tuple[str, ...]] = ()
    """A change of one of these restarts `response_ns`, as a latch or a change of row does."""
    walks: ClassVar[bool] = False
    """Whether ALARM locates a fault as a bit is walked along. A latch after one clock is then no mistake."""
    sense_pin: ClassVar[str | None] = None
    """While this one of :meth:`inputs` is high, the panel has a sense resistor in series with each LED."""
    strap_pins: ClassVar[tuple[str, ...]] = "somode", "gck"
    """Those of its `pins` that, unless driven, are tied high for DAO on the falling edge, and else low."""

    clk: Signal
    lat: Signal
    dai: Signal
    dao: Signal
    out: Signal
    current: Signal
    latched: Signal
    status: Any
    result: Signal
    starved: Signal
    shorted: Signal
    grounded: Signal
    settled: Signal
    temperature: Signal
    noise: Signal
    readings: Any

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for point in cls.unsettled:
            declare(point)
        if "commands" in vars(cls):  # a bare pattern will do for a command
            cls.commands = {
                name: given if isinstance(given, Command) else Command(given, latches=name == "latch")
                for name, given in cls.commands.items()
            }

    def __init__(self) -> None:
        super().__init__(self.members())
        self._inspect: Callable[[Die], object] = lambda die: None

    def on_elaboration(self, inspect: Callable[[Die], object]) -> None:
        """Register a hook that is given the die after :meth:`behave`, and may add to it."""
        self._inspect = inspect

    @classmethod
    def members(cls) -> dict[str, wiring.Member]:
        """The members of its signature."""
        readings = defaults_of(cls.unsettled)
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
            "result": Out(16),
            "starved": In(16),
            "shorted": In(16),
            "grounded": In(16),
            "settled": IN_HIGH,
            "temperature": In(8),
            "heat": In(1),
            "power_on": In(1),
            "noise": In(32),
            "readings": In(readings.shape(), init=readings),  # pyright: ignore[reportCallIssue]
        }

    @classmethod
    def inputs(cls) -> dict[str, int]:
        """The one-bit pins that a design may drive, each with its level when nothing does."""
        own: dict[str, Any] = {
            name: pin for name, pin in cls.pins.items() if pin.flow == In and name not in _UNDRIVEN
        }
        return {"clk": 0, "lat": 0} | {name: int(pin.init or 0) for name, pin in own.items()}

    @classmethod
    def readings_for(cls, display: Display) -> Readings:
        """The readings that a display.toml settles, and the defaults of the rest."""
        return Readings()

    @classmethod
    def current_unit(cls, readings: Readings) -> float:
        """What one step of ``current`` is, as a fraction of the current that REXT sets."""
        return 1 / NOMINAL

    @classmethod
    def mode_command(cls, level: int, currents: np.ndarray) -> str | None:
        """The name of the command, if any, that `mode_pin` just made by going to `level`.

        `currents` are those of all the chips after the edge, relative to what REXT sets.
        """
        return None

    @classmethod
    def gaps(cls, *, vcc: float, cascade: bool, dao_edge: str) -> list[Gap]:
        """The datasheet's timing limits."""
        return [
            *(
                hop_gaps(dao_edge, cls.dao_ns[dao_edge][vcc < 4.5], setup_ns=10, hold_ns=10)
                if cascade
                else ()
            ),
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
        self._inspect(die)
        die.close()
        return m

    def behave(self, m: Module, die: Die) -> None:
        """Describe the chip's logic. Every model overrides this."""
        raise NotImplementedError

    def reads(self, point: Unsettled, reading: object) -> Value:
        """1 while this is the reading of one of its `unsettled` points."""
        return Value.cast(self.readings[point.name]) == point.encode(reading)

    def thermostat(self, die: Die, name: str, *, release_c: int) -> Signal:
        """Add a thermal flag with hysteresis: set at ``heat_c[name]``, and cleared below `release_c`."""
        tripped = die.cell(name)
        die.at("heat_rise", tripped, self.temperature >= Mux(tripped, release_c, self.heat_c[name]))
        return tripped

    def drive_dao(self, die: Die, msb: Value, *, on_fall: Value) -> None:
        """Drive DAO with `msb`. While `on_fall` is high, DAO shows `msb` as it was before clk rose."""
        before = die.cell("msb_before")
        die.at("clk_rise", before, msb)
        die.wire(self.dao, Mux(on_fall, before, msb))


def only(condition: Value, outputs: Value | int) -> Value:
    """`outputs` if `condition` holds, else none."""
    return Mux(condition, outputs, 0)
