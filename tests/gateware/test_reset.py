"""The FPGA is reset in the middle of a sequence, while the chips stay powered."""

import numpy as np
import pytest

from dmchain.protocol import Request, frame_packet, pack_words, packet
from dmchain.sim import Readings

from .displays import chip_of, named

CONTROL_PINS = "clk", "lat", "os", "datasel", "sense", "en_n"
SLOWEST = "dm634-gck", "dm13h-scan", "dm631-scan"


def begin(rig, request):
    """From reset, show a picture and ask for the job. The same cycles pass each time."""
    display, sim, gbc = rig.display, rig.sim, rig.display.chip.gbc
    sim.reset()
    sim.run_cycles(3000)
    sim.port.write(frame_packet(display, [rig.top] * display.outputs))
    words = (
        pack_words([0x3FF] * display.length * display.count, gbc.word_bits)
        if request is Request.SETTINGS
        else b""
    )
    sim.port.write(packet(request, words))
    sim.port.reset_input_buffer()


def moments(rig, request, seen, exhaustive):
    """The cycles of a job at which to reset: one for each recent past of the control pins not yet `seen`.

    That is every cycle of every command and test, but only the first of the many alike in a shift or a wait.
    """
    sim = rig.sim
    begin(rig, request)
    sim.pin_changes()
    start = sim.cycles
    rig.client.wait_idle()
    pins = sim.pin_changes()
    cycles = np.arange(start, sim.cycles)
    state = np.zeros(len(cycles), np.uint8)
    for bit, name in enumerate(name for name in CONTROL_PINS if name in pins):
        times, values = pins[name]
        levels = np.append(1 - values[:1] if len(values) else 0, values).astype(np.uint8)
        state |= levels[np.searchsorted(times * sim.timing.system_hz / 1e9, cycles + 0.5)] << bit
    memory = 40 if exhaustive else 16
    trace = bytes(memory) + state.tobytes()
    for offset in range(len(state)):
        if (history := trace[offset + 1 : offset + 1 + memory]) not in seen:
            seen.add(history)
            yield offset


@pytest.mark.parametrize("name", [*named(""), "dm631-gck", *SLOWEST])
@pytest.mark.slow
def test_a_reset_in_any_sequence_is_followed_by_a_right_picture(bench, name, exhaustive):
    every = Readings.every(chip_of(name).name)
    for readings in every if exhaustive else every[-1:]:
        rig = bench(name, readings=readings, record=True, rules=False)
        chip, sim = rig.display.chip, rig.sim
        currents = sim.currents
        sim.inject("open:0:1:3")  # so that a walk has something to walk to
        requests = [
            Request.RESTART,
            *[Request.SETTINGS] * bool(chip.gbc),
            *(Request[m.name] for m in chip.methods),
        ]
        if name in ("dm633", "dm634") and not exhaustive:
            requests = [Request.SETTINGS]  # the others add little to DM631's, and take far longer
        seen = set()
        resets = [(r, offset) for r in requests for offset in list(moments(rig, r, seen, exhaustive))]
        assert len(resets) > (30 if chip.methods else 10)
        for number, (request, offset) in enumerate(resets):
            begin(rig, request)
            sim.run_cycles(offset)
            sim.reset(1 + number % 3)
            picture = rig.show()
            assert sim.gbc == (chip.gbc and [[chip.gbc.default] * 2] * sim.display.count), (request, offset)
            assert sim.pwm_clock == (rig.display.pwm_clock if chip.pwm else None), (request, offset)
            assert np.all(sim.currents == currents), (request, offset)
            assert rig.shows(picture), (request, offset)
            sim.pin_changes()
