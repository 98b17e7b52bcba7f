import pytest

from dmchain.display import Display, Timing
from dmchain.errors import InputError


def timing(system_hz=None, **keys):
    return Timing(Display(**{"chip": "DM634", "length": 2, "width": 1, "height": 1} | keys), system_hz)


@pytest.mark.parametrize(
    ("keys", "mhz", "limit"),
    [
        ({}, 25, "rating"),
        ({"vcc": 3.3}, 1000 / 40.5, "cascade"),
        ({"chip": "DM631"}, 1000 / 47.16, "cascade"),
        ({"chip": "DM631", "vcc": 3.3}, 25, "rating"),
        ({"chip": "DM631", "vcc": 4}, 1000 / 47.16, "cascade"),
        ({"chip": "DM631", "length": 1}, 25, "rating"),
        ({"chip": "DM137", "dao_edge": "falling"}, 15, "cascade"),
        ({"dao_edge": "falling"}, 500 / 24.4, "cascade"),
        ({"clock_mhz": 7}, 7, "clock_mhz"),
    ],
)
def test_the_clock_is_the_fastest_allowed(keys, mhz, limit):
    found = timing(**keys)
    assert found.clock_hz == pytest.approx(mhz * 1e6)
    assert limit in found.limit
    assert 25e6 < found.system_hz <= 50e6
    assert found.warnings == []


@pytest.mark.parametrize(
    ("system_mhz", "mhz"), [(49.5, 24.75), (50, 25), (50.25, 12.5625), (100, 25), (16, 8)]
)
def test_a_given_system_clock_is_divided_to_at_most_the_rating(system_mhz, mhz):
    assert timing(system_mhz * 1e6).clock_hz == mhz * 1e6


def test_a_clock_above_the_cascade_limit_is_warned_of_and_above_the_rating_refused():
    assert "21.2 MHz" in timing(chip="DM631", clock_mhz=25).warnings[0]
    with pytest.raises(InputError, match="rating of 25 MHz"):
        timing(clock_mhz=25.1)


@pytest.mark.parametrize("system_hz", [0, -48e6, float("inf"), float("nan")])
def test_a_system_clock_that_is_no_frequency_is_refused(system_hz):
    with pytest.raises(InputError, match="must be a frequency above 0"):
        timing(system_hz)


def test_a_baud_rate_that_the_clock_cannot_sample_is_refused():
    with pytest.raises(InputError, match="use at most 8571428"):
        timing(clock_mhz=15, baud=12_000_000).check_link()
