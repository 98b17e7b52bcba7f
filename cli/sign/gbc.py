"""`dmchain gbc`: set the chips' global brightness control (GBC) codes, or put them to sleep."""

import re
from pathlib import Path

import click

from ...display import load
from ...errors import InputError
from ...host.service.remote import open_device
from .._common import config_argument, parse_codes, port_option
from ._pending import reporting_pending


@click.command()
@config_argument
@click.argument("codes", required=False)
@click.option("--chip", metavar="CHAIN:CHIP", help="Set this chip's code, and leave the others.")
@click.option("--sleep/--wake", default=None, help="DM13H: put the chips to sleep, or wake them.")
@port_option
def command(config: Path, codes: str | None, chip: str | None, sleep: bool | None, port: str) -> None:
    """Set the chips' currents, or print them.

    CODES are global brightness control (GBC) codes: one for all chips, or one for each, as in 95,70,50.
    They replace those of CONFIG as 100% brightness.
    """
    display = load(config)
    display.require("GBC", has=lambda chip: chip.gbc)
    place = re.fullmatch(r"([0-9]{1,4}):([0-9]{1,4})", chip or "")
    if chip is not None and not place:
        raise InputError(f"--chip {chip} names no chip; write CHAIN:CHIP, as in 0:2")
    given = None if codes is None else parse_codes(codes, display, "CODES")
    with open_device(display, port) as device, reporting_pending(device):
        now = device.adjust_gbc(given, (int(place[1]), int(place[2])) if place else None, sleep)
    chains = "; ".join(" ".join(map(str, chain)) for chain in now["codes"])
    click.echo(f"GBC {chains}" + ", asleep" * now["sleep"])
