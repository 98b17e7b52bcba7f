"""`dmchain brightness`: dim a running display."""

from pathlib import Path

import click

from ...display import load
from ...display.rules import apply, number
from ...host import Device
from ...host.service.remote import RemoteDevice, open_device
from .._common import config_argument, note, port_option
from ._pending import reporting_pending


# Unknown options are let through so that a negative PERCENT is refused as a number.
@click.command(context_settings={"ignore_unknown_options": True})
@config_argument
@click.argument("percent")
@port_option
def command(config: Path, percent: str, port: str) -> None:
    """Set the brightness, from 0 to 100.

    It applies to the picture that is showing and to later ones.
    """
    display = load(config)
    value = apply(number(0, 100, "%"), "PERCENT", percent)
    with open_device(display, port) as device, reporting_pending(device):
        was_off = not device.brightness
        device.set_brightness(value)
        click.echo(f"Brightness {value:g}%, by {device.dims_by}")
        if value and _has_no_picture_to_dim(device, was_off):
            note("No picture is known on this port, so it takes effect with the next one.")


def _has_no_picture_to_dim(device: Device | RemoteDevice, was_off: bool) -> bool:
    if was_off:  # black has taken the place of a picture that was not known
        return (levels := device.levels) is None or not levels.any()
    return device.dims_by == "levels" and device.levels is None
