"""Your own design against the models: `pytest examples/own_driver` leaves a VCD in traces/."""

from driver import Driver

from dmchain.sim import Panel


def test_an_open_led_comes_back_as_a_zero(dmchain_bench):
    driver = Driver(bits=32)
    pins = {"clk": driver.clk, "lat": driver.lat, "dai": driver.dai, "dao": driver.dao}
    bench = dmchain_bench(driver, Panel("DM137", length=2), clock_hz=10e6, pins=pins, trace="traces")
    bench.inject("open:0:1:3")  # chain 0, chip 1, OUT3
    bench.set(driver.pattern, 0x00FF_0001)
    bench.run(30e-6)
    bench.expect(levels=[1] + [0] * 15 + [1] * 8 + [0] * 8)
    assert bench.get(driver.returned) == 0x00F7_0001
