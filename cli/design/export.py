"""`dmchain export`: write the controller or the chip models as Verilog."""

from itertools import combinations
from pathlib import Path

import click
from click.core import ParameterSource

from ... import platforms
from ...display import load
from ...errors import InputError
from ...files import replacing, together
from ...platforms.export.verilog import INTERFACES, choose_interface, export_warnings
from .._common import Quantity, config_argument, warn


@click.command("export")
@config_argument
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE.v", help="The Verilog file to write.")
@click.option(
    "--interface",
    type=click.Choice(list(INTERFACES), case_sensitive=False),
    help="Where frames come from: the link (default), a stream of levels, AXI4-Stream video, or a bus.",
)
@click.option("--link/--no-link", default=True, help="--no-link is short for --interface levels.")
@click.option(
    "--header",
    type=click.Path(path_type=Path),
    metavar="FILE.h",
    help="Also write a C header: a sender for the link, or the registers for wishbone.",
)
@click.option("--pads", is_flag=True, help="Include the I/O registers. The chips' wires are then pad_*.")
@click.option(
    "--sdc", type=click.Path(path_type=Path), metavar="FILE.sdc", help="Also write timing constraints."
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
def command(
    config: Path,
    out: Path | None,
    interface: str | None,
    link: bool,
    header: Path | None,
    pads: bool,
    sdc: Path | None,
    name: str,
    system_mhz: float | None,
    models: bool,
) -> None:
    """Write the controller as Verilog, for any FPGA; or the chips' models, for any simulator."""
    given = {flag: path for flag, path in {"--out": out, "--header": header, "--sdc": sdc}.items() if path}
    if not given:
        raise InputError("there is nothing to write; give --out FILE.v, or --header FILE.h")
    for first, second in combinations(given, 2):
        if given[first].resolve() == given[second].resolve():
            raise InputError(f"{first} and {second} both name {given[first]}; give each its own file")
    display, texts = load(config), dict[Path, str]()
    if models:
        if not out or not link or interface or header or pads or sdc or system_mhz is not None:
            raise InputError(
                "the models have no link and no system clock; drop --no-link and --system-mhz, and any"
                " --interface, --header, --pads or --sdc"
            )
        is_named = click.get_current_context().get_parameter_source("name") is not ParameterSource.DEFAULT
        texts[out] = (
            platforms.export_models(display, name=name) if is_named else platforms.export_models(display)
        )
    else:
        interface, system_hz = choose_interface(interface, link), system_mhz and system_mhz * 1e6
        if header:
            texts[header] = platforms.export_header(
                display, interface=interface, name=name, system_hz=system_hz
            )
        if out:
            texts[out] = platforms.export(
                display, interface=interface, name=name, system_hz=system_hz, pads=pads
            )
        if sdc:
            texts[sdc] = platforms.export_sdc(display, interface=interface, system_hz=system_hz, pads=pads)
        for warning in export_warnings(display, interface):
            warn(warning)
    with together():
        for path, text in texts.items():
            with replacing(path) as scratch:
                scratch.write_text(text, encoding="utf-8")
    click.echo("\n".join(map(str, texts)))
