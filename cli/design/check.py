"""`dmchain check`: print a display's figures and requirements, without building it."""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import click

from ... import platforms
from ...display import Display, load, power, wiring
from ...display.segments import digit_count
from ...display.timing import link_speed
from ...errors import InputError, InputWarning
from ...files import replacing
from ...host.pictures.drawing import draw_wiring
from ...platforms.fit.figures import Figures, figures_of
from ...platforms.ice40.boards import find_board
from ...platforms.ice40.pins import pull_resistors
from .._common import config_argument, table, warn

Rows = Iterator[tuple[str, str]]


@click.command()
@config_argument
@click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
@click.option(
    "--picture",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Draw the wiring, each pixel with its chip and output, as a PNG.",
)
@click.option("--link/--no-link", default=True, help="--no-link checks it for a design of your own.")
def command(config: Path, as_json: bool, picture: Path | None, link: bool) -> None:
    """Check a display.toml, and print its figures.

    It prints the clocks, rates, memory, power and pins of the display that CONFIG describes.
    """
    with warnings.catch_warnings(record=True, action="default", category=InputWarning) as caught:
        display = load(config)
    figures = figures_of(display, link=link)
    figures["warnings"][:0] = [str(warning.message) for warning in caught]
    if picture:
        _draw(display, picture)
    if as_json:
        click.echo(json.dumps(figures, indent=2))
    else:
        click.echo(table([("Verdict", _verdict(display, figures)), *_rows(display, figures)]))
        if pins := figures["pins"] + figures["tie_low"]:
            click.echo("\n" + platforms.format_pins(platforms.Pin(**pin) for pin in pins))
    for warning in figures["warnings"]:
        warn(warning)


def _draw(display: Display, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff"):
        raise InputError(f"--picture {path} does not name a picture; end the name with .png")
    with replacing(path) as scratch:
        draw_wiring(display).save(scratch)


def _verdict(display: Display, figures: Figures) -> str:
    verdict = f"OK: it fits {find_board(display).name}" if display.board else "OK: the description is valid"
    count = len(figures["warnings"])
    return f"{verdict}, with {count or 'no'} warning{'s' * (count != 1)}{' below' * bool(count)}"


def _rows(display: Display, figures: Figures) -> Rows:
    rows = f", {display.scan_rows} scanned rows" * (display.scan_rows > 1)
    yield (
        "Display",
        f"{size_of(display)}, {display.depth}-bit, on {display.chains_in_words}{rows}",
    )
    if other := figures["borrowed_from"]:
        yield "Figures", f"partly {other}'s, because {display.chip.name}'s are not all known"
    yield "Outputs", "{leds} of {outputs} in use".format_map(figures)
    yield "Shift clock", f"{figures['clock_hz'] / 1e6:.5g} MHz, limited by {figures['clock_limit']}"
    is_free = display.chip.pwm and display.pwm_clock == "internal"
    what = (
        "how often the whole picture's light repeats" if figures["flicker_hz"] else "how often it can change"
    )
    lit = f"a full-on LED is lit {figures['lit_share']:.0%} of its time"
    yield "Refresh", f"{figures['refresh_hz']:,.0f} Hz: {what}; {lit}"
    if figures["flicker_hz"]:
        yield (
            "Flicker",
            f"{figures['flicker_hz']:,.0f} Hz: the PWM frequency at 50%"
            + ", on a typical oscillator" * is_free,
        )
    else:
        yield "Flicker", "none: the light is steady"
    if figures["unit_ns"]:
        levels = "level 1 is {unit_ns:,.0f} ns of light; the worst is off by {light_error_lsb:.2f} steps"
        yield "Levels", levels.format_map(figures) + ", without the outputs' own delays" * display.chip.pwm
    greys = "{one_led} of 256 on one LED" + ", {four_by_four} over 4x4 pixels" * display.dither
    yield from ((f"Greys at {each['percent']}%", greys.format_map(each)) for each in figures["greys"])
    wire = "{wire_frame_hz:,.1f} frames a second can go from the FPGA to the chips"
    if figures["repeat_hz"]:
        wire += "; an unchanged one is resent {repeat_hz:.0f} times a second"
    yield "On the wire", wire.format_map(figures)
    if frame_hz := figures["link_frame_hz"]:
        link = f"{frame_hz:,.1f} frames a second can come from the host, at {link_speed(display)}"
        if (narrow_hz := figures["link_8bit_frame_hz"]) and not display.frame_bits:
            link += f"; {narrow_hz:,.1f} as 8-bit frames"
            if display.dither:
                link += f", which dither allows up to {25_500 / display.max_level:.3g}% brightness"
        yield "Over the link", link

    memory = "{frame_bits:,} bits for two frames"
    if display.board:
        memory += "; {block_rams} of {board_block_rams} block RAMs"
        if figures["memory"]["spare_block_rams"]:
            memory += " ({spare_block_rams} of them kept free for your design)"
        memory += ", {sprams} of {board_sprams} SPRAMs" * bool(figures["memory"]["sprams"])
    yield "Memory", memory.format_map(figures["memory"])
    if cells := figures["logic_cells"]:
        yield "Logic cells", "about {estimate} of {board}".format_map(cells)
    if show := figures["show"]:
        used = "{frames:,} frames, {seconds:,.1f} s, {bytes:,} bytes; up to {frame_hz:,.0f} frames a second"
        yield "Show", used.format_map(show)
    if show and display.board:
        room = "{board_bytes:,} bytes: about {board_frames:,} frames, or {board_seconds:,.0f} s like these"
        yield "Flash", room.format_map(show)
    if each := figures["monitor"]:
        gap = f"dark for up to {each['dark_gap_s'] * 1e6:,.0f} us" if each["dark_gap_s"] else "never dark"
        yield (
            "Monitor",
            f"every {each['every_s']:g} s; a round takes up to {each['round_s'] * 1e3:.3g} ms, {gap}",
        )
        yield "  finds", "; ".join(each["finds"])
        yield "  cannot find", "; ".join(each["misses"])
    yield from _wire_rows(display, figures)
    yield from _output_rows(display, figures)
    yield from _power_rows(display, figures)
    yield from (("Note", words) for words in figures["notes"])
    board = find_board(display) if display.board else None
    yield "Pins", f"{len(figures['pins'])} on {board.name}" if board else "name a board in [board]"


def _wire_rows(display: Display, figures: Figures) -> Rows:
    chip = display.chip
    for pin, rail in figures["ties"].items():
        yield "Tie", f"{pin} of every chip to {rail}: left floating, it can move DAO to the other edge"
    if chip.edge_pin and not figures["ties"]:
        yield "Tie", f"nothing: {chip.edge_pin} of every chip takes the gck wire"

    if (margin_ns := figures["setup_margin_ns"]) is not None:
        spare = f"clock_mhz = {figures['spare_clock_mhz']:g} leaves {wiring.SPARE_SETUP_NS} ns"
        advice = f"; {spare}" * (margin_ns < wiring.SPARE_SETUP_NS)
        yield "Cascade", f"{margin_ns:z.1f} ns of setup margin from chip to chip, typically{advice}"
    elif display.length > 1:
        yield "Cascade", f"the setup margin is not known: {chip.name}'s datasheet gives no delay to DAO"

    ways = " and ".join(
        way.removesuffix("_chips") for way, needed in figures["level_shifters"].items() if needed
    )
    shifters = f"needed {ways} the chips" if ways else "not needed"
    yield "Level shifters", f"{shifters}: {display.vcc:g} V chips, {wiring.FPGA_VOLTS} V FPGA"
    if chip.alarm:
        yield "ALARM", f"open-drain, so no shifter: pull it up to {wiring.FPGA_VOLTS} V with 1 kilohm"
    resistors = {"down": "3.3 kilohms to ground", "up": f"10 kilohms to {wiring.FPGA_VOLTS} V"}
    for way, wires in pull_resistors(display).items():
        if wires:
            yield f"Pull {way}", f"{', '.join(wires)}: {resistors[way]}, to idle until the FPGA is configured"
    yield "Buffers", "give every wire to the chips, not only the clocks, the same buffer and length"
    if return_ns := figures["longest_return_ns"]:
        yield "Return delay", f"at most {return_ns:,} ns, from the clock's rise at the FPGA until DAO is back"


def _output_rows(display: Display, figures: Figures) -> Rows:
    supplies = {color: power.led_volts(display, color) for color in display.channels}
    if limit_volts := figures["output_limit_volts"]:
        volts, on = max(figures["output_volts"].values()), _by_color(supplies, "{:g} V")
        yield "Lit output", f"should see at most {limit_volts:.3g} V; LEDs on {on} leave {volts:.3g} V"
    for volts in dict.fromkeys(supplies.values()) if figures["short_test_volts"] else ():
        colors = "".join(color for color in supplies if supplies[color] == volts)
        low, high = power.short_test_volts(display, colors) or (0, 0)
        outcome = (
            "shorts are missed"
            if volts <= low
            else "good LEDs can read as shorted"
            if volts >= high
            else "it works"
        )
        leds = "LEDs" if colors == display.channels else f"the {colors} LEDs"
        yield "Short test", f"needs {leds} on {low:.3g} to {high:.3g} V; on {volts:g} V {outcome}"
    if (longest := figures["dark_gbc_length"]) is not None:
        yield (
            "GBC write",
            f"a dark display stays dark up to length = {longest}; from {longest + 1} on it flashes",
        )
    if display.chip.gbc and figures["highest_gbc"] < 2**display.chip.gbc.bits - 1:
        yield "GBC codes", f"up to {figures['highest_gbc']}; higher ones exceed the chip's current limit"


def _by_color(values: dict[str, float], style: str) -> str:
    if len(set(values.values())) == 1:
        return style.format(*values.values())
    return ", ".join(f"{color} {style.format(value)}" for color, value in values.items())


def _power_rows(display: Display, figures: Figures) -> Rows:
    for color, each in (figures["suggested"] or {}).items():
        code = "" if each["gbc"] is None else f" and gbc = {each['gbc']}"
        yield f"REXT for {color}", f"rext_ohms = {each['rext_ohms']} (E96){code}: {each['ma']:.1f} mA"
    if display.power.led_ma and not figures["suggested"]:
        yield "REXT", f"no suggestion: no formula of {display.chip.name}'s own is known for that current"
    if not figures["led_ma"]:
        formula = "rext_ohms in [chain], or " if display.chip.columns[0].multipliers else ""
        yield "Current", f"for figures of current and heat, give {formula}led_ma in [power]"
        return

    reading = f" (current_at = '{display.current_at}')" * ("current_at" in display.chip.settings)
    each = _by_color(figures["led_ma"], "{:.1f} mA")
    yield "Current", f"{each} an output{reading}; {figures['full_white_amps']:.2f} A at full white"
    heat_w, supply = figures["dissipation_w"], display.power
    on = _by_color({color: power.led_volts(display, color) for color in display.channels}, "{:g} V")
    yield "Dissipation", f"{heat_w:.2f} W in the hottest chip, with LEDs on {on}"
    limit_c = figures["junction_limit_c"]
    limit = f"{'the alarm' if limit_c == display.chip.alarm_c else 'the limit'} at {limit_c:g} C"
    for package, limit_w in figures["package_limits_w"].items():
        verdict = "too hot" if heat_w > limit_w else "enough"
        reached = f"{figures['junction_c'][package]:.0f} C in air at {supply.ambient_c:g} C"
        yield f"  {package}", f"{reached}; {limit} allows {limit_w:.2f} W: {verdict}"
    if figures["sense_ohms"]:
        yield "Sense resistors", _by_color(figures["sense_ohms"], "{:.0f} ohms")


def size_of(display: Display) -> str:
    """A display's size and colours, as in "16x8 RGB"."""
    if not display.layout.segments:
        return f"{display.width}x{display.height} {display.colors}"
    count = digit_count(display.width, display.height)
    return f"{count} {display.colors} digit{'s' * (count > 1)}"
