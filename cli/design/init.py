"""`dmchain init`: write a first display.toml."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ...chips import CHIPS, PLAIN_REGISTER, find_chip
from ...display import Display, Layout
from ...display.description import MAX_COUNT, MAX_LENGTH
from ...display.read.validators import apply, either
from ...display.review import voltage_warnings
from ...display.segments import CELL_HEIGHT, CELL_WIDTH, USUAL_ORDER, segment_order
from ...errors import InputError
from ...files import replacing
from ...platforms import BOARDS
from ...platforms.fit.cures import FRAME_BITS_COST, Cure, advice, size_cures, verify, working
from ...platforms.fit.fit import (
    own_board_keys,
    with_fitting_store,
    with_own_pins,
    with_possible_baud,
    with_quiet_pins,
)
from ...platforms.fit.usage import TooLarge
from ...platforms.ice40.boards import find_board
from .._common import Quantity, note, warn
from . import init_file, panels
from .check import size_of

_PANEL_OPTIONS = ("panel_width", "panel_height", "fold", "fold_first", "row_driver", "ports")
_GROUPS = {
    "The chips": ("chip", "length", "count", "vcc"),
    "The picture": ("width", "height", "colors", "depth", "scan_rows", "digits", "segments"),
    "Ready-made panels": ("panel", *_PANEL_OPTIONS),
    "The FPGA": ("board", "fpga", "package", "link"),
    "The file": ("out", "force", "help"),
}
_SIZE_OPTIONS = ("length", "width", "height", "depth")

Describe = Callable[..., Display]


class _Grouped(click.Command):
    """A command whose help lists its options under the headings of `_GROUPS`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        records = {param.opts[-1]: param.get_help_record(ctx) for param in self.get_params(ctx)}
        for heading, names in _GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl(
                    [line for name in names if (line := records["--" + name.replace("_", "-")])]
                )


@click.command(cls=_Grouped, context_settings={"show_default": True})
@click.option(
    "--chip",
    metavar="CHIP",
    help=f"One of {', '.join(CHIPS)}.",
    show_default=f"{PLAIN_REGISTER.name} with --panel",
)
@click.option(
    "--panel",
    type=click.Choice(list(panels.KINDS), case_sensitive=False),
    help="Use ready-made panels, with their defaults. --width and --height are the whole sign's.",
)
@click.option("--length", type=int, help="Chips in each chain.", show_default="enough for the pixels")
@click.option("--count", default=1, help="Parallel chains.", show_default="1, or more if one does not fit")
@click.option(
    "--width", type=Quantity("px", whole=True), help="Pixels across.", show_default="4, or to suit --length"
)
@click.option(
    "--height", type=Quantity("px", whole=True), help="Pixels down.", show_default="4, or to suit --length"
)
@click.option("--colors", default="RGB", help="A pixel's outputs in wiring order; W for a single colour.")
@click.option(
    "--depth", type=Quantity("bits", whole=True), help="Bits of grey.", show_default="the chip's own"
)
@click.option("--scan-rows", default=1, help="Multiplexed rows.")
@click.option("--digits", type=click.IntRange(1, 16_383), help="Describe a line of seven-segment digits.")
@click.option(
    "--segments", metavar="ORDER", help="A digit's outputs; - is a spare one.", show_default="abcdefg."
)
@click.option("--panel-width", type=int, help="Pixels across one panel.", show_default="to suit --width")
@click.option("--panel-height", type=int, help="Pixels down one panel.", show_default="to suit --scan-rows")
@click.option(
    "--fold",
    type=click.Choice(["4", "8", "16", panels.WHOLE_LINES], case_sensitive=False),
    help="For outdoor panels: the pixels that a chain takes from each of its lines in turn.",
)
@click.option(
    "--fold-first",
    type=click.Choice(["lower", "upper"], case_sensitive=False),
    help="Which of the folded lines is sent first.",
    show_default="lower",
)
@click.option("--ports", type=click.IntRange(1, 2), default=1, help="Cables to the panels, side by side.")
@click.option(
    "--row-driver",
    type=click.Choice(list(panels.ROW_DRIVERS), case_sensitive=False),
    default="decoder",
    help="What selects a panel's rows: an address decoder, or this shift register.",
)
@click.option("--vcc", type=Quantity("V"), default=5.0, help="The chips' supply, in volts.")
@click.option(
    "--board",
    metavar="BOARD",
    default="icebreaker",
    help=f"One of {', '.join(BOARDS)}, or another iCE40 board of amaranth-boards.",
)
@click.option("--fpga", metavar="FPGA", help="The iCE40 on a board of your own, such as iCE40UP5K.")
@click.option("--package", metavar="PACKAGE", help="That FPGA's package, such as SG48.")
@click.option(
    "--link",
    type=click.Choice(["uart", "spi"], case_sensitive=False),
    default="uart",
    help="How frames arrive.",
)
@click.option("--out", type=click.Path(path_type=Path), default="display.toml", help="The file to write.")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def command(panel: str | None, out: Path, force: bool, **options: Any) -> None:
    """Write a commented display.toml.

    Give --chip for chains of driver chips, or --panel for a sign of ready-made panels.
    """
    if out.exists() and not force:
        raise InputError(f"{out} exists; give --force to replace it, or another --out")
    source = click.get_current_context().get_parameter_source
    given = {name: value for name, value in options.items() if source(name) != ParameterSource.DEFAULT}

    fpga, package = options.pop("fpga"), options.pop("package")
    board = {"board": options["board"]}
    if fpga or package:
        _refuse(given, ("board",), "names a board, and --fpga describes your own; leave one of them out")
        if not (fpga and package):
            raise InputError("--fpga and --package go together, as in --fpga iCE40UP5K --package SG48")
        board = own_board_keys(fpga, package)

    if panel:
        _refuse(given, ("length", "count"), "follows from the panels; leave it out, or leave out --panel")
        _refuse(given, ("digits", "segments"), "is not for ready-made panels; leave it or --panel out")
        kind = panels.KINDS[panel]
        display = _fitting(partial(panels.sign_of, kind), given | board)
        display = with_quiet_pins(display)
        text, parts = init_file.for_panels(kind, display), kind.described(display)
        if "panel_height" not in given and display.panels and display.panels.height < min(kind.heights):
            cure = "give --panel-height" if display.layout.fold else "for an outdoor panel give --fold"
            warn(f"each panel is taken to be {display.panels.height} pixels high, which is unusual; {cure}")
        if "depth" not in given and display.depth < kind.depth:
            deeper = display.depth + 1
            note(
                f"note: depth = {display.depth}, because at {deeper} bits {panels.objection(display, deeper)}"
            )
    else:
        _refuse(given, _PANEL_OPTIONS, "is for ready-made panels; give --panel too")
        if options["chip"] is None:
            raise InputError(f"give --chip ({either(CHIPS)}), or --panel ({either(panels.KINDS)})")
        chosen = {name: value for name, value in options.items() if name not in _PANEL_OPTIONS} | board
        if "digits" in given:
            _refuse(given, ("width", "height"), "follows from --digits; leave one of them out")
            chosen["colors"] = given.get("colors", "W")
        else:
            _refuse(given, ("segments",), "is for a sign of digits; give --digits too")
        if "length" in given:  # chains that exist may still be simulated, or exported for another FPGA
            display = _chains(**chosen)
            if problem := _problem(_chains, chosen):
                warn(problem)
        else:
            display = _fitting(_enough_chains, chosen | {"count": given.get("count")})
        display = with_quiet_pins(init_file.with_safe_limits(display))
        for words in voltage_warnings(display):
            warn(words)
        text, parts = init_file.for_chains(display), display.chains_in_words

    if display.frame_bits:
        note(f"note: {display.depth}-bit levels do not fit the board; {FRAME_BITS_COST}")
    with replacing(out) as scratch:
        scratch.write_text(text, encoding="utf-8")
    click.echo(f"Wrote {out}: {size_of(display)} on {parts}")


def _refuse(given: dict[str, Any], names: tuple[str, ...], why: str) -> None:
    for name in names:
        if name in given:
            raise InputError(f"--{name.replace('_', '-')} {why}")


def _fitting(describe: Describe, options: dict[str, Any]) -> Display:
    if problem := _problem(describe, options):
        raise InputError(problem)
    return describe(**options)


def _problem(describe: Describe, options: dict[str, Any]) -> str | None:
    """Why `check` would refuse the display that these options describe, with the options that cure that."""
    display = describe(**options)
    try:
        verify(display, find_board(display))
    except TooLarge as error:
        cures = working(partial(describe, **options), _smaller_options(display, options))
        boards = working(partial(describe, **options), ({"board": name} for name in BOARDS))
        names = [cure["board"] for cure in boards]
        return f"{error}; {advice(cures, names, lambda name, value: f'--{name} {value}')}"
    except InputError as error:
        return str(error)
    return None


def _smaller_options(display: Display, options: dict[str, Any]) -> Iterator[Cure]:
    """The cures for display.toml, as far as they are options. A length that is left open follows."""
    for cure in size_cures(display, find_board(display)):
        changes = {key: value for key, value in cure.items() if key != "length" or options.get(key)}
        if changes and changes.keys() <= {*_SIZE_OPTIONS, *["count"] * ("count" in options)}:
            yield changes


def _enough_chains(count: int | None = None, **options: Any) -> Display:
    """The display on one chain. If that does not fit, on the most that do, which refresh fastest."""
    chains = partial(_chains, **options)
    if count:
        return chains(count=count)
    counts = ({"count": count} for count in (1, *range(MAX_COUNT, 1, -1)))
    with_values = None
    for cure in working(chains, counts):
        if not (display := chains(**cure)).frame_bits:
            return display
        with_values = with_values or display
    for count in range(1, 1 if with_values else MAX_COUNT):  # none fits, so take the fewest that can exist
        with suppress(InputError):
            return chains(count=count)
    return with_values or chains(count=MAX_COUNT)


def _chains(length: int | None, width: int | None, height: int | None, **given: Any) -> Display:
    """Build the display. A chain length or a size that was not given is derived from the other options."""
    chip = find_chip(given["chip"])
    if chip and chip.pwm and given["scan_rows"] > 1:
        given["pwm_clock"] = "external"
    digit_count, segments = given.pop("digits"), given.pop("segments")
    dot = Display(length=1 if length is None else length, width=1, height=1, **given)
    if digit_count:
        return with_possible_baud(with_own_pins(_digits(dot, digit_count, segments, length)))

    if length is None:
        width, height = 4 if width is None else width, 4 if height is None else height
        length = max(1, -(-width * height * len(dot.colors) // dot.outputs))
        if length > MAX_LENGTH:
            cure = "raise --count" if dot.count < MAX_COUNT else "share it among several controllers"
            raise InputError(f"that takes {length} chips a chain, of {MAX_LENGTH} at most; {cure}")
    else:
        pixels = dot.outputs // len(dot.colors)
        if height is None:
            height = max(1, pixels // width if width else math.isqrt(pixels))
        if width is None:
            width = max(1, pixels // (height or 1))
    display = with_own_pins(replace(dot, length=length, width=width, height=height))
    return with_possible_baud(with_fitting_store(display))


def _digits(chains: Display, digits: int, segments: str | None, length: int | None) -> Display:
    """One line of digits on these chains. Without `length`, they have as many chips as that takes."""
    order = apply(segment_order, "--segments", USUAL_ORDER if segments is None else segments)
    on_a_chain = -(-digits // (chains.count * chains.scan_rows))
    needed = -(-on_a_chain * len(order) * len(chains.colors) // 16)
    if needed > (length or MAX_LENGTH):
        cure = "raise --length or --count" if length else "raise --count"
        raise InputError(f"{digits} digits take {needed} chips a chain, of {length or MAX_LENGTH}; {cure}")
    size = {"width": digits * CELL_WIDTH, "height": CELL_HEIGHT}
    return replace(chains, length=length or needed, layout=Layout(segments=order), **size)
