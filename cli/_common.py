"""The parts that all commands share: arguments, and progress and messages on standard error."""

import copy
import functools
import math
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError
from ..files import guarding
from ..units import read_number

if TYPE_CHECKING:
    from ..display import Display

Command = Callable[..., Any]

#: The options that name a command's outputs. Every other path is an input.
_OUTPUT_OPTIONS = {"--out", "--picture", "--header"}


class Folder(click.Path):
    """A parameter type for an output folder. `names` are the files that the command writes there."""

    def __init__(self, *names: str) -> None:
        super().__init__(path_type=Path)
        self.names = names


class Quantity(click.ParamType):
    """A parameter type for a number in `unit`, written as in display.toml."""

    def __init__(self, unit: str, least: float = -math.inf, *, whole: bool = False) -> None:
        self.name, self._least, self._whole = unit, least, whole

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = read_number(value, self.name)
        except ValueError as error:
            self.fail(f"{value!r} {error}.", param, ctx)
        if not math.isfinite(number) or (self._whole and not number.is_integer()):
            self.fail(f"{value!r} is not a {'whole ' * self._whole}number.", param, ctx)
        if number < self._least:
            self.fail(f"{value!r} is below {self._least:g} {self.name}.", param, ctx)
        return int(number) if self._whole else number


def refuse_repeated_options(ctx: click.Context, args: Sequence[str]) -> None:
    """Refuse two different values for an option that takes one. click would keep the last, in silence."""
    options = [copy.copy(param) for param in ctx.command.get_params(ctx) if isinstance(param, click.Option)]
    single = [option for option in options if not (option.multiple or option.is_flag or option.count)]
    for option in single:
        option.multiple = True
    given, *_ = (
        click.Command(None, params=[*options], add_help_option=False).make_parser(ctx).parse_args([*args])
    )
    for option in single:
        if len(values := list(dict.fromkeys(given.get(option.name or "", ())))) > 1:
            raise click.UsageError(
                f"{option.opts[0]} was given as {values[0]!r} and as {values[1]!r}; give one at a time.", ctx
            )


def config_argument(command: Command) -> Command:
    """Add the CONFIG argument to a command, and stop the command from overwriting any of its inputs."""

    @functools.wraps(command)
    def guarded(**given: Any) -> Any:
        inputs: list[Path] = []
        outputs: list[Path] = []
        for param in click.get_current_context().command.params:
            value = given.get(param.name or "")
            if value is None or not (isinstance(param.type, click.Path) or param.metavar == "FILE"):
                continue
            paths = [Path(each) for each in (value if isinstance(value, tuple) else [value])]
            if isinstance(param.type, Folder):
                outputs += [path / name for path in paths for name in param.type.names]
            else:
                (outputs if _OUTPUT_OPTIONS.intersection(param.opts) else inputs).extend(paths)
        with guarding(inputs, outputs):
            return command(**given)

    return click.argument("config", type=click.Path(path_type=Path))(guarded)


def out_option(*names: str) -> Callable[[Command], Command]:
    """The --out option: the folder in which a command writes the files `names`."""
    return click.option(
        "--out", required=True, type=Folder(*names), metavar="DIR", help="Folder for the results."
    )


port_option = click.option(
    "--port",
    required=True,
    metavar="PORT",
    help="A serial port, an SPI one (/dev/spidev0.0, ftdi://...), or the one that `emulate` prints.",
)


def note(words: str) -> None:
    """Print a message on standard error, so that standard output holds only results."""
    click.echo(words, err=True)


def warn(words: str) -> None:
    note(f"warning: {words}")


def table(rows: Sequence[Sequence[object]]) -> str:
    """Format rows as plain text columns, which look the same on a terminal and in a log."""
    cells = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


@contextmanager
def step(words: str) -> Iterator[None]:
    """Show that a long step is running: a spinner on a terminal, one line in a log."""
    if not sys.stderr.isatty():
        note(f"{words}...")
        yield
        return

    from rich.console import Console
    from rich.text import Text

    start_s = time.monotonic()
    with Console(stderr=True).status(Text(words)):
        yield
    note(f"{words}: {time.monotonic() - start_s:.1f} s")


def parse_codes(text: str, display: "Display", name: str) -> list[int]:
    """The GBC codes in an argument: one for all chips, or one for each, chain by chain."""
    display.require("GBC", has=lambda chip: chip.gbc)
    assert display.chip.gbc
    top, chips, codes = 2**display.chip.gbc.bits - 1, sum(display.lengths), []
    for word in text.lower().replace(",", " ").split():
        is_number = re.fullmatch(r"[0-9]{1,9}|0b[01]+|0x[0-9a-f]+", word)
        if not is_number or (code := int(word) if word.isdigit() else int(word, 0)) > top:
            raise InputError(f"{name} {word} is not a code of {display.chip.name}; use 0 to {top}")
        codes.append(code)
    if len(codes) not in (1, chips):
        raise InputError(f"{name} has {len(codes)} codes; give one, or {chips} for the chips chain by chain")
    return codes
