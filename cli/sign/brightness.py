"""`dmchain brightness`: dim a running display."""

import math
from pathlib import Path

import click

from ...display import load
from ...display.read.validators import apply, number
from ...host import Device
from ...host.device.dimming import few_greys_warning, level_gain
from ...host.device.state import State
from ...host.service.remote import RemoteDevice, open_device
from .._common import config_argument, note, port_option, warn
from ._pending import reporting_pending

_AS_ASKED = 0.02  # the eye cannot tell a smaller difference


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
        before = device.brightness
        device.set_brightness(value)
        click.echo(_outcome(device))
        if words := few_greys_warning(display, value):
            warn(words)
        if value and _has_no_picture_to_dim(device, before):
            note("No picture is known on this port, so it takes effect with the next one.")


def _outcome(device: Device | RemoteDevice) -> str:
    asked, reached, means = device.brightness, device.reached, device.dims_by
    if means == "GBC" and 0 < _gain(device, asked) < 1:
        means += " and levels"
    if math.isclose(reached, asked, rel_tol=_AS_ASKED):
        return f"Brightness {asked:g}%, by {means}"
    return f"Brightness {reached:.3g}%, by {means}: the nearest step to what was asked"


def _has_no_picture_to_dim(device: Device | RemoteDevice, before: float) -> bool:
    if not before:  # black has taken the place of a picture that was not known
        return (levels := device.levels) is None or not levels.any()
    by_levels = device.dims_by == "levels" or _gain(device, before) != _gain(device, device.brightness)
    return by_levels and not device.display.frame_bits and device.levels is None


def _gain(device: Device | RemoteDevice, percent: float) -> float:
    return level_gain(device.display, State(percent=percent))
