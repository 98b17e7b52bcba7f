"""Your own design against the models: `pytest examples/own_driver` leaves a VCD in traces/."""

from driver import Driver

from dmchain.sim import Bench, Panel


def test_an_open_led_comes_back_as_a_zero():
    driver = Driver(bits=32)
    pins = {"clk": driver.clk, "lat": driver.lat, "dai": driver.dai, "dao": driver.dao}
    with Bench(driver, Panel("DM137", length=2), clock_hz=10e6, pins=pins, trace="traces") as bench:
        bench.inject("open:0:1:3")  # chain 0, chip 1, OUT3
        bench.set(driver.pattern, 0x00FF_0001)
        bench.run(30e-6)
        assert bench.measure().levels.nonzero()[0].tolist() == [0, *range(16, 24)]
        assert bench.get(driver.returned) == 0x00F7_0001
        assert not bench.violations
