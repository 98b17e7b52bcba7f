"""What the commands share: arguments, and progress and remarks on standard error."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click

config_argument = click.argument("config", type=click.Path(path_type=Path))
out_option = click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="Folder for the results."
)
port_option = click.option(
    "--port", required=True, metavar="PORT", help="The board's serial port, or the one that `emulate` prints."
)


def note(words: str) -> None:
    """Tell the user something, leaving standard output to results."""
    click.echo(words, err=True)


def warn(words: str) -> None:
    note(f"warning: {words}")


def table(rows: Sequence[Sequence[object]]) -> str:
    """Plain columns, the same on a terminal as in a mail from cron."""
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
