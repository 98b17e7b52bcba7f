import pytest

from dmchain.sim import Readings

every_reading = pytest.mark.parametrize("readings", Readings.every("DM13H"))
OPEN, SHORT, GROUND = 1 << 14, 1 << 5, 1 << 2


@pytest.fixture
def faulty(hand):
    def make(readings=None):
        bench = hand("DM13H", readings=readings)
        for spec in "open:0:0:14", "short:0:0:5", "gnd:0:0:2":
            bench.inject(spec)
        return bench

    return make


def command(bench, words, bits=10):
    bench.edges("L CcCcCcCc l")
    flags = bench.shift(words, bits)
    bench.edges("Ll.")
    return flags


def test_it_powers_up_with_1000000_1_0_0(hand):
    bench = hand("DM13H", seed=5)
    assert (bench.gbc, bench.status("short_threshold"), bench.status("sleep")) == ([[64]], [[1]], [[0]])


@every_reading
def test_code_1001011_is_76_128ths(hand, readings):
    bench = hand("DM13H", 2, readings=readings)
    bench.shift(0x1234_5678, 32)
    command(bench, 0b1001011_0_0_0 << 10 | 0b0000001_1_0_0, 20)
    assert bench.currents[0].tolist() == pytest.approx([2 / 128, 76 / 128])
    assert bench.status("short_threshold") == [[1, 0]]
    assert bench.outputs == [[0x5678, 0x1234]], "the command's first LAT latches, and its last does not"
    bench.show(0xABCD_0001, 32)
    bench.edges(".")
    assert bench.outputs == [[0x0001, 0xABCD]], "the mode has ended"
    assert not bench.violations


def test_it_sleeps_dark_and_wakes_to_its_image(hand):
    bench = hand("DM13H")
    for word, out in (0b1000000_1_0_1, 0), (0b1000000_1_0_0, 0xF00F):
        bench.shift(0xF00F, 16)
        command(bench, word)
        assert bench.out == out


@pytest.mark.parametrize(
    ("clocks", "image", "en_n", "report"),
    [
        (0, 0xBEEF, 0, 0xBEEF),
        (1, 0xFFFF, 0, OPEN | GROUND),
        (1, 0xFF00, 0, OPEN),
        (1, 0xFFFF, 1, 0),
        (3, 0xFFFF, 0, SHORT),
        (3, 0xFF00, 0, 0),
        (3, 0xFFFF, 1, 0),
        (2, 0x0000, 1, GROUND),
        (2, 0xFFFF, 1, 0),
        (2, 0x0000, 0, 0),
    ],
)
@pytest.mark.parametrize("shifts", [False, True])
@pytest.mark.slow(unless=["True-0-48879-0-48879", "True-1-65535-0-16388"])
def test_clocks_under_lat_choose_the_real_time_test(faulty, shifts, clocks, image, en_n, report):
    bench = faulty(Readings(dm13h_command_shifts=shifts))
    bench.move(en_n=en_n)
    bench.shift(image, 16)
    bench.edges("L" + "Cc" * clocks + "l")
    assert (bench.shift(0, 16), bench.out) == (report, 0 if en_n else image)
    assert not bench.violations


def test_a_real_time_test_needs_100_ns_of_light(faulty):
    bench = faulty()
    bench.move(en_n=1)
    bench.shift(0xFFFF, 16)
    bench.edges("LCc")
    bench.move(en_n=0)
    bench.edges("l.")
    assert bench.shift(0, 16) == 0


@every_reading
@pytest.mark.parametrize("en_n", [0, 1])
@pytest.mark.parametrize(
    ("clocks", "on", "report"), [(1, 0xFFFF, OPEN | GROUND), (2, 0, GROUND), (3, 0xFFFF, SHORT)]
)
@pytest.mark.slow
def test_a_smart_test_ignores_the_image_and_en(faulty, readings, en_n, clocks, on, report):
    bench = faulty(readings)
    bench.move(en_n=en_n)
    bench.shift(0x0F04, 16)
    bench.edges("L" + "Cc" * (clocks - 1) + "C lLl c.")
    assert bench.out == on
    assert bench.currents[0, 0] * 20e-3 == pytest.approx(50e-6)
    if not readings.dm13h_smart_end_shifts:
        bench.edges("Cc")
    assert bench.shift(0, 16) == report
    assert (bench.out, bench.currents[0, 0]) == (0 if en_n else 0x0F04, pytest.approx(65 / 128))
    assert not bench.violations


@pytest.mark.parametrize("shifts", [False, True])
def test_the_reading_decides_whether_clocks_under_lat_shift(hand, shifts):
    bench = hand("DM13H", readings=Readings(dm13h_command_shifts=shifts))
    bench.shift(0b10, 16)
    bench.edges("L CcCcCcCc l")
    assert bench.shift(0, 10) == 0b10 << 4 * shifts


def test_it_warns_at_130_shuts_down_at_170_and_restarts_below_130(hand):
    bench = hand("DM13H")
    steps = (129, 0b000), (130, 0b100), (169, 0b100), (170, 0b111), (130, 0b101), (129, 0b000)
    for celsius, flags in steps:
        bench.set_temperature(0, 0, celsius)
        bench.shift(0xFFFF, 16)
        assert command(bench, 0b1000000_1_0_0) >> 7 == flags
        assert bench.out == (0 if flags & 1 else 0xFFFF)


def test_the_flags_stand_where_the_reading_puts_them(hand):
    bench = hand("DM13H", 2, readings=Readings(dm13h_thermal_bits=(9, 4, 0)))
    bench.inject("hot:0:1")
    bench.inject("shutdown:0:0")
    assert f"{command(bench, 0, 20):020b}" == "0000000001" + "1000100001"


@pytest.mark.parametrize(
    ("reading", "reports"),
    [("fall", (1, 1, 1)), ("clocks", (1, 0, 1)), ("fall_slow", (1, 1, 0))],
)
def test_each_moment_of_sampling_needs_its_own_wait(faulty, reading, reports):
    bench = faulty(Readings(dm13h_samples_at=reading))
    for edges, report in zip(("L.Cc l.", "LCc. l.", "L.Cc l"), reports, strict=True):
        bench.shift(0xFFFF, 16)
        bench.edges(edges)
        assert bench.shift(0, 16) == (OPEN | GROUND if report else 0)
