"""The electrical needs of the wires to the chips: straps, level shifters and setup margin."""

from math import floor

from .description import Display

FPGA_VOLTS = 3.3
SPARE_SETUP_NS = 5
"""The recommended setup slack, since the datasheets' delays are typical values into 13 pF."""
THIN_SETUP_NS = 1
"""`check` warns below this slack."""

_FPGA_INPUT_MAX_VOLTS = 3.6
_INPUT_MARGIN_VOLTS = 0.4  # for a loaded output's sag, and the tolerance of both supplies


def ties(display: Display) -> dict[str, str]:
    """The pins of each chip that the controller does not drive, and the supply rail that each goes to."""
    pin = display.chip.edge_pin
    if not pin or display.pwm_clock == "external":
        return {}
    return {pin: "VCC" if display.dao_edge == "falling" else "GND"}


def level_shifters(display: Display) -> dict[str, bool]:
    """Which directions need a level shifter. ALARM never does, as it is open-drain."""
    return {
        "to_chips": display.chip.vih_share * display.vcc + _INPUT_MARGIN_VOLTS > FPGA_VOLTS,
        "from_chips": display.readback and display.vcc > _FPGA_INPUT_MAX_VOLTS,
    }


def setup_margin_ns(display: Display, clock_hz: float) -> float | None:
    """The setup slack from one chip's DAO to the next one's DAI. None with one chip, or with no figure."""
    if not (path := _chip_to_chip_path(display)):
        return None
    periods, needed_ns = path
    return periods * 1e9 / clock_hz - needed_ns


def spare_clock_mhz(display: Display) -> float | None:
    """The fastest `clock_mhz`, rounded down to a tenth, that leaves SPARE_SETUP_NS of slack."""
    if not (path := _chip_to_chip_path(display)):
        return None
    periods, needed_ns = path
    rated_mhz = display.chip.cascade_mhz(display.vcc, falling=_dao_on_falling_edge(display))
    return floor(10 * min(rated_mhz, periods * 1e3 / (needed_ns + SPARE_SETUP_NS))) / 10


def _dao_on_falling_edge(display: Display) -> bool:
    return display.dao_edge == "falling" and display.pwm_clock == "internal"


def _chip_to_chip_path(display: Display) -> tuple[float, float] | None:
    """The clock periods that a bit has to get from chip to chip, and the nanoseconds that it needs."""
    chip, falls = display.chip, _dao_on_falling_edge(display)
    delays_ns = [c.fall_to_dao_ns if falls else c.rise_to_dao_ns for c in chip.columns_at(display.vcc)]
    slowest_ns = max(filter(None, delays_ns), default=None)
    if display.length == 1 or slowest_ns is None:
        return None
    return 0.5 if falls else 1, slowest_ns + chip.setup_ns
