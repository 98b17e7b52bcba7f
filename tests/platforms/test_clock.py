import pytest

from dmchain import platforms
from dmchain.errors import InputError
from dmchain.platforms.ice40.clock import Pll


def test_50_mhz_from_12_is_rounded_down():
    # 12 * 67 / 16 = 50.25 is nearer, but would shift at 25.125 MHz.
    pll = Pll.at_most(12e6, 50e6)
    assert (pll.divr, pll.divf, pll.divq, pll.filter_range) == (0, 65, 4, 1)
    assert pll.output_hz == 49.5e6


@pytest.mark.parametrize("limit_mhz", [26, 30.1, 33.3, 33.4, 42.4, 49.38, 50])
def test_no_faster_setting_was_passed_over(limit_mhz):
    # From 12 MHz the VCO is a multiple of 12 MHz, from 540 to 1056, and is divided by 16 or 32.
    possible = [vco / by for vco in range(540, 1057, 12) for by in (16, 32)]
    best = max(mhz for mhz in possible if mhz <= limit_mhz)
    assert Pll.at_most(12e6, limit_mhz * 1e6).output_hz == best * 1e6


def test_an_oscillator_that_the_pll_cannot_take_is_refused():
    with pytest.raises(InputError, match="from 8 MHz; it takes 10 to 133"):
        Pll.at_most(8e6, 50e6)


def test_each_board_gives_its_own_clock(chain):
    clocks = {name: platforms.system_hz(chain(board=name)) for name in [*platforms.BOARDS, None]}
    assert clocks.pop("tinyfpga_bx") == 50e6
    assert clocks.pop(None) is None
    assert set(clocks.values()) == {49.5e6}
