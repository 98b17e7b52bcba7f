"""Pins worked by hand, so that the models are tested with no controller."""

import pytest

from dmchain.sim import Panel
from dmchain.sim.circuit.design import DirectPins
from dmchain.sim.circuit.running import RunningCircuit, steady
from dmchain.sim.controls import Controls
from dmchain.sim.engines import choose_engine, compiler, start_engine
from dmchain.sim.instruments.instruments import Instruments

CLOCK_HZ = 25e6  # each move takes one cycle, 40 ns


class Hand(Controls):
    def __init__(self, panel, engine, *, trace=None, trace_chips="0:0", record=False, **options):
        pins = {name: width for name, width in panel.inputs.items() if name != "row_lines"}
        if panel.dao_edge == "falling":
            pins.pop("gck", None)  # it is strapped high, as SOMODE
        direct, self._held = DirectPins(pins), dict.fromkeys(pins, 0)
        key = "hand", panel.chip, panel.count, panel.scan_rows, panel.dao_edge
        circuit = RunningCircuit(panel, start_engine(engine, panel, direct.design, key), CLOCK_HZ, **options)
        circuit.stimulus = lambda cycles: steady(direct.pack(self._held), cycles)
        circuit.run_cycles(1)
        super().__init__(circuit, Instruments(circuit, trace=trace, trace_chips=trace_chips, record=record))
        self.move(**{name: panel.idle(name) for name in pins})
        self.run(1e-6)

    def move(self, **levels):
        """Set pins, all in the same instant."""
        self._held.update(levels)
        self.run_cycles(1)

    def edges(self, letters):
        """C and c raise and lower the clock, L and l do the same to LAT, and a dot waits for 200 ns."""
        for letter in letters.replace(" ", ""):
            if letter == ".":
                self.run(200e-9)
            else:
                self.move(**{"clk" if letter in "Cc" else "lat": int(letter.isupper())})

    def shift(self, value, bits):
        """Clock `bits` in, MSB first. Returns what DAO showed before each rise."""
        returned = 0
        for bit in reversed(range(bits)):
            self.move(dai=value >> bit & 1)
            returned = returned << 1 | self.pin("dao")
            self.edges("Cc")
        return returned

    def show(self, value, bits=16):
        self.shift(value, bits)
        self.edges("Ll")

    def send(self, levels):
        """Shift and latch levels, given in output order. Returns what came out, in the same order."""
        bits = self.panel.model.bits
        back = self.shift(sum(int(level) << bits * n for n, level in enumerate(levels)), bits * len(levels))
        self.edges("Ll")
        return [back >> bits * n & (2**bits - 1) for n in range(len(levels))]

    def levels(self):
        """From the light of the PWM period after the next."""
        return self.instruments.levels.read_settled_period().levels.tolist()

    @property
    def out(self):
        return self.outputs[0][0]

    @property
    def alarm(self):
        self.run(400e-9)
        return not self.pin("alarm_n")


@pytest.fixture
def hand():
    """Makes a Hand. The PWM chips' long periods take Verilator, where there is one."""
    made = []

    def make(chip, length=1, *, engine=None, dao_edge="rising", scan_rows=1, count=1, **options):
        panel = Panel(chip, length, count, dao_edge=dao_edge, scan_rows=scan_rows)
        made.append(Hand(panel, engine or choose_engine("auto" if panel.pwm else "amaranth", 1), **options))
        return made[-1]

    yield make
    for bench in made:
        bench.close()


@pytest.fixture
def needs_verilator():
    if lacking := compiler.missing():
        pytest.skip(f"needs {lacking}")
