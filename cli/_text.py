"""The options for text, which `play` and `simulate` share."""

from collections.abc import Callable
from typing import TypeVar

import click

from ..host.text.banner import ALIGNMENTS

_Command = TypeVar("_Command", bound=Callable[..., None])


def text_options(command: _Command) -> _Command:
    text = click.option("--text", help="Show text, of one line or several.")
    color = click.option(
        "--color", default="white", help="The text's colour: a name, or #rrggbb.", show_default=True
    )
    font = click.option("--font", metavar="FILE", help="The text's BDF, PCF, TrueType or OpenType font.")
    align = click.option(
        "--align",
        type=click.Choice(list(ALIGNMENTS), case_sensitive=False),
        help="Where each line of the text stands.",
        show_default="center; right on digits",
    )
    return text(color(font(align(command))))
