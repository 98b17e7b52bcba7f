import pytest

from dmchain.sim import Readings


def set_gbc(bench, codes, bits):
    bench.move(datasel=0)
    bench.show(codes, bits)
    bench.move(datasel=1)
    bench.edges(".")


@pytest.mark.parametrize(("nominal", "current"), [(64, 37 / 64), (31, 37 / 31)])
def test_code_100101_is_37_64ths(hand, nominal, current):
    bench = hand("DM133", readings=Readings(dm133_nominal_code=nominal))
    assert bench.gbc == [[0b011111]]
    set_gbc(bench, 0b100101, 6)
    assert bench.currents[0, 0] == pytest.approx(current)


def test_gbc_takes_six_bits_a_chip_and_leaves_the_image_latched(hand):
    bench = hand("DM133", 2)
    bench.show(0xAAAA_5555, 32)
    set_gbc(bench, 0b110000_000011, 12)
    assert (bench.gbc, bench.outputs) == ([[3, 48]], [[0x5555, 0xAAAA]])
    assert not bench.violations


def test_gbc_spoils_the_image_register(hand):
    bench = hand("DM133")
    bench.show(0)
    set_gbc(bench, 0b100101, 6)
    bench.edges("Ll.")
    assert bench.out >> 10 == 0b100101


@pytest.mark.parametrize(("on", "alarm"), [(0b1111, True), (0b0011, True), (0b0101, False), (0, False)])
def test_alarm_follows_table_1(hand, on, alarm):
    bench = hand("DM133")
    bench.inject("open:0:0:1")
    bench.inject("open:0:0:3")
    bench.show(on)
    assert bench.alarm == alarm


@pytest.mark.parametrize(
    ("fault", "stays_low"), [("open:0:1:0", False), ("gnd:0:1:0", False), ("hot:0:1", True)]
)
def test_enable_tells_heat_from_an_open_led(hand, fault, stays_low):
    bench = hand("DM133", 2)
    bench.inject(fault)
    bench.show(0xFFFF_FFFF, 32)
    assert bench.alarm
    bench.move(en_n=1)
    assert bench.alarm == stays_low


def test_alarm_takes_200_ns(hand):
    bench = hand("DM133")
    bench.show(1)
    bench.inject("open:0:0:0")
    bench.run(160e-9)
    assert bench.pin("alarm_n") == 1
    bench.run(40e-9)
    assert bench.pin("alarm_n") == 0


@pytest.mark.parametrize(("sense", "alarms"), [(1, [True, True, False]), (0, [False, True, False])])
def test_with_the_sense_resistors_only_a_short_leaves_alarm_high(hand, sense, alarms):
    bench = hand("DM133")
    bench.inject("open:0:0:1")
    bench.inject("short:0:0:2")
    bench.move(sense=sense)
    for output, alarm in enumerate(alarms):
        bench.show(1 << output)
        assert bench.alarm == alarm


def test_the_thermal_alarm_rises_at_150_and_ends_below_100_with_no_shutdown(hand):
    bench = hand("DM133")
    bench.show(0xFFFF)
    for celsius, alarm in (149, False), (150, True), (250, True), (100, True), (99, False), (149, False):
        bench.set_temperature(0, 0, celsius)
        assert (bench.alarm, bench.out) == (alarm, 0xFFFF)


def test_a_fault_shows_only_while_its_row_has_power(hand):
    bench = hand("DM133", 2, scan_rows=4)
    bench.inject("open:0:1:0:1")
    bench.show(0xFFFF_FFFF, 32)
    for row in range(4):
        bench.move(row=row)
        assert bench.alarm == (row == 1)
    bench.move(row_en=0)
    assert bench.alarm
