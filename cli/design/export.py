"""`dmchain export`: write the controller or the chip models as Verilog."""

from pathlib import Path

import click
from click.core import ParameterSource

from ... import platforms
from ...display import load
from ...errors import InputError
from ...files import replacing
from .._common import Quantity, config_argument


@click.command("export")
@config_argument
@click.option(
    "--out", required=True, type=click.Path(path_type=Path), metavar="FILE.v", help="The file to write."
)
@click.option(
    "--link/--no-link", default=True, help="Include the serial link (default), or expose the core's streams."
)
@click.option(
    "--name",
    default="dmchain",
    metavar="NAME",
    help="The top module's name (default dmchain, or dmchain_chips).",
)
@click.option(
    "--system-mhz",
    type=Quantity("MHz"),
    metavar="MHZ",
    help="The system clock's frequency (default: the board's, or the ideal one).",
)
@click.option(
    "--models", is_flag=True, help="Write models of the chips instead, for testing your own driver."
)
def command(config: Path, out: Path, link: bool, name: str, system_mhz: float | None, models: bool) -> None:
    """Write the controller as Verilog, for any FPGA; or the chips' models, for any simulator."""
    display = load(config)
    if not models:
        verilog = platforms.export(display, link=link, name=name, system_hz=system_mhz and system_mhz * 1e6)
    elif not link or system_mhz is not None:
        raise InputError("the models have no link and no system clock; drop --no-link and --system-mhz")
    elif click.get_current_context().get_parameter_source("name") is ParameterSource.DEFAULT:
        verilog = platforms.export_models(display)
    else:
        verilog = platforms.export_models(display, name=name)
    with replacing(out) as scratch:
        scratch.write_text(verilog, encoding="utf-8")
    click.echo(out)
