"""The Python API against the gateware, judged by the light and by what the chip models hold."""

from contextlib import ExitStack

import numpy as np
import pytest

from dmchain.display import Display, Power
from dmchain.errors import InputError
from dmchain.host import Device
from dmchain.host.client import Client
from dmchain.sim import Simulation

PICTURE = np.arange(16, dtype=np.uint8).reshape(1, 16) * 17
ON_OFF = [0] * 8 + [1] * 8


@pytest.fixture
def start():
    with ExitStack() as stack:

        def start(chip, length=1, **settings):
            display = Display(chip=chip, length=length, width=16, height=1, colors="W", gamma=1, **settings)
            sim = stack.enter_context(Simulation(display))
            device = Device(display, sim.port)
            device.show(PICTURE)
            return sim, device

        yield start


@pytest.mark.slow
def test_dimming_by_levels_does_not_wear_the_picture_down(start):
    sim, device = start("DM631")
    for percent in 1, 0, 20, 100:
        device.set_brightness(percent)
        assert list(sim.measure().levels) == [round(273 * n * percent / 100) for n in range(16)]


@pytest.mark.slow
def test_dimming_by_gbc_keeps_the_levels_and_the_chips_matched(start):
    sim, device = start("DM13H", length=2, gbc=99)
    device.set_brightness(25)
    assert np.ravel(sim.gbc).tolist() == [24, 24]  # 25/128 of 100/128
    device.set_gbc([[127, 79]])
    assert np.ravel(sim.gbc).tolist() == [31, 19]
    assert list(sim.measure().levels[:16]) == ON_OFF
    with pytest.raises(InputError, match="0 to 127"):
        device.set_gbc(128)

    device.set_brightness(0)
    assert not any(sim.measure().levels)
    device.set_brightness(100)
    assert (np.ravel(sim.gbc).tolist(), list(sim.measure().levels[:16])) == ([127, 79], ON_OFF)


@pytest.mark.slow
def test_dimming_by_en(start):
    sim, device = start("DM137")
    device.set_brightness(25)
    assert sim.measure().lit_share == pytest.approx(0.25, abs=0.005)
    with pytest.raises(InputError, match="DM133, DM13H, DM633 and DM634"):
        device.set_gbc(1)


def test_opening_and_closing_disturb_nothing(start):
    sim, device = start("DM13H", length=2, gbc=99)
    device.set_brightness(50)
    Device(device.display, sim.port).close()
    assert (np.ravel(sim.gbc).tolist(), list(sim.measure().levels[:16])) == ([49, 49], ON_OFF)


@pytest.mark.parametrize(
    ("mishap", "cure"), [("reset", "keep_alive"), ("reset", "reconnect"), ("power_cycle", "restart")]
)
def test_picture_and_brightness_come_back(start, mishap, cure):
    sim, device = start("DM13H", length=2, gbc=99)
    device.set_brightness(50)
    getattr(sim, mishap)()
    sim.run(0.0002)
    assert np.ravel(sim.gbc).tolist() != [49, 49]
    getattr(device, cure)()
    assert (np.ravel(sim.gbc).tolist(), list(sim.measure().levels[:16])) == ([49, 49], ON_OFF)


@pytest.mark.slow
def test_a_gbc_code_past_the_current_limit_is_refused_even_while_dimmed(start):
    sim, device = start("DM13H", length=2, gbc=99, power=Power(led_ma={"W": 80}))  # 0.8 mA a step
    device.set_gbc([[111, 127]])  # the second chip has no LEDs
    with pytest.raises(InputError, match=r"90\.4 mA in chip 0 of chain 0.* at most 111"):
        Client(sim.display, sim.port).set_gbc(112)
    assert np.ravel(sim.gbc).tolist() == [111, 127]
    device.set_brightness(50)
    with pytest.raises(InputError, match="at most 111"):
        device.set_gbc(112)
