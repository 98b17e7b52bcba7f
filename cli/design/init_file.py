"""The display.toml that `dmchain init` writes: which keys it shows, and what it says about them."""

from dataclasses import replace
from typing import Any

from ...chips import CHIPS, PLAIN_REGISTER
from ...display import Display, Power, Timing, power, wiring
from ...display.read.keys import to_toml
from ...display.read.validators import either
from ...host.device.dimming import NIGHT_PERCENT, greys_left
from ...platforms import BOARDS
from ...platforms.fit.fit import with_possible_baud
from .panels import PanelKind, adapter_of

_HALF_SCALE = 128
_ENOUGH_GREYS = 235
_LEAST_DITHERED_SIDE = 8
_BOARD_NOTES = {"board.name": ", ".join(BOARDS), "board.pins": "change these to match your wiring"}
_CHECK = "`dmchain check` says what this display will do."


def for_chains(display: Display) -> str:
    """The file for chains of chips. The optional keys that apply to this chip are commented out."""
    chip, is_digits = display.chip, bool(display.layout.segments)
    examples = {
        "chain.clock_mhz": 10,
        "chain.rext_ohms": 2200,
        "display.scan_rows": 1,
        "layout.start": "top-right" if is_digits else "top-left",
        "layout.unused": [15],
        "power.led_volts": display.power.led_volts,
        "power.package": chip.packages[0][0],
    }
    examples |= {} if is_digits else {"layout.direction": "rows", "layout.serpentine": True}
    examples |= {"layout.interleave": True} if is_digits and display.scan_rows > 1 else {}
    examples |= {"chain.readback": False} if chip.methods else {}
    examples |= {"chain.pwm_clock": "external"} if chip.pwm else {}
    examples |= {"chain.gbc": chip.gbc.default} if chip.gbc else {}
    own = {"short_sense": True, "short_threshold": "low"}
    examples |= {f"chain.{key}": value for key, value in own.items() if key in chip.settings}
    notes = {"chain.chip": ", ".join(CHIPS), "power.package": ", ".join(dict(chip.packages))}
    if is_digits:
        notes |= {"display.width": "4 for each digit", "display.height": "5 for each line of digits"}
    return _file(display, _CHECK, examples, notes)


def with_safe_limits(display: Display) -> Display:
    """The display with a `clock_mhz` that leaves a margin, and a `led_volts` that its outputs can take."""
    margin_ns = wiring.setup_margin_ns(display, Timing(display).clock_hz)
    if margin_ns is not None and margin_ns < wiring.THIN_SETUP_NS:
        display = with_possible_baud(replace(display, clock_mhz=wiring.spare_clock_mhz(display)))
    if (limit_volts := power.output_limit_volts(display)) is None:
        return display
    usual = display.power.led_volts
    volts = {
        c: min(usual, round(power.forward_volts(display, c)[0] + limit_volts, 3)) for c in display.channels
    }
    return replace(
        display, power=Power(led_volts=volts if len(set(volts.values())) > 1 else min(volts.values()))
    )


def for_panels(kind: PanelKind, display: Display) -> str:
    """The file for a sign of ready-made panels."""
    assert display.panels
    examples: dict[str, Any] = {"display.blank_ns": 2000}
    examples |= {"layout.fold_reversed": True} if display.layout.fold else {}
    if display.height > display.panels.height * display.count // kind.chains:
        examples |= {"panels.serpentine": True, "panels.rotate_return": 180}
    notes = {"chain.clock_mhz": "lower it if the picture sparkles"}
    if display.chip == PLAIN_REGISTER:
        notes["chain.chip"] = "stands for any plain shift register with a latch"
    elif display.chip.also_serves:
        notes["chain.chip"] = f"also for {either(display.chip.also_serves, 'and')}"
    if len(display.colors) > 1:
        notes["display.colors"] = '"BGR" if red and blue are swapped'
    if adapter := adapter_of(kind, display):
        second = "; a second port's data on PMOD2" * (display.count > len(adapter.data) // 2)
        notes["board.pins"] = f"the HUB75 adapter on PMOD1A and PMOD1B{second}"
        notes["board.tie_low"] = "the spare address pins, which the panel may ground"
        notes |= {"pins.en_n": "OE", "pins.row": "A, B and so on", "pins.dai": "R1, G1, B1, R2, G2, B2"}
        notes |= {"pins.row_clk": "A", "pins.row_en": "B", "pins.row_data": "C"}
    title = f"A sign of {kind.described(display)}.\n{_CHECK} Directions are as seen from the front."
    return _file(display, title, examples, notes)


def _file(display: Display, title: str, examples: dict[str, Any], notes: dict[str, str]) -> str:
    always = {"chain.count", "chain.vcc", "display.colors", "display.gamma"}
    always |= {"board.baud"} if display.link == "uart" else set()
    examples = examples | {"board.boot": "test"} | ({"board.spi_mhz": 10} if display.link == "spi" else {})
    return to_toml(_with_greys(display), title, always, examples, _BOARD_NOTES | notes)


def _with_greys(display: Display) -> Display:
    """The display with the `threshold` or `dither` that suits its depth."""
    if display.depth == 1:
        return replace(display, threshold=_HALF_SCALE)
    has_areas = min(display.width, display.height) >= _LEAST_DITHERED_SIDE
    on_one_led, _ = greys_left(display, NIGHT_PERCENT)
    return replace(display, dither=has_areas and not display.frame_bits and on_one_led < _ENOUGH_GREYS)
