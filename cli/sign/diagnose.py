"""`dmchain diagnose`: find out which LED, chip or chain has failed."""

import json
import time
from datetime import datetime
from pathlib import Path

import click
import numpy as np
from PIL import Image

from ...chips import Method
from ...display import Timing, load
from ...display.read.validators import apply, number
from ...errors import InputError
from ...files import replacing
from ...host import Diagnosis, Fault
from ...host.diagnosis.faults import choose_method, describe_monitor
from ...host.pictures.render import render
from ...host.service.remote import open_device
from .._common import Quantity, config_argument, port_option, table


@click.command()
@config_argument
@port_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON; with --watch, one line a report.")
@click.option("--picture", type=click.Path(path_type=Path), metavar="FILE.png", help="Draw the faults.")
@click.option(
    "--method",
    type=click.Choice([method.value for method in Method], case_sensitive=False),
    help="How to test the LEDs.",
    show_default="the least visible; with --watch, monitor where there is one",
)
@click.option("--watch", is_flag=True, help="Test until Ctrl-C, and report whenever the faults change.")
@click.option(
    "--every",
    type=Quantity("s"),
    default=1.0,
    metavar="SECONDS",
    help="The pause between the tests of --watch.",
    show_default=True,
)
def command(
    config: Path,
    port: str,
    as_json: bool,
    picture: Path | None,
    method: str | None,
    watch: bool,
    every: float,
) -> int:
    """Find failed LEDs, hot chips and cut chains.

    Exit status: 0 no fault found, 1 faults or no answer, 2 bad input.
    """
    display = load(config)
    apply(number(0, 86_400), "--every", every)
    if picture and Image.registered_extensions().get(picture.suffix.lower()) not in Image.SAVE:
        raise InputError(f"--picture {picture} names no format that Pillow writes; end it in .png")
    if watch and not method and Method.MONITOR in Timing(display).program.methods:
        method = Method.MONITOR
    choose_method(display, method)  # refuses before the port is touched

    faults: list[Fault] | None = None
    has_tested, flags = False, None
    with open_device(display, port) as device:
        try:
            while True:
                diagnosis = device.diagnose(method)
                if (diagnosis.faults, diagnosis.monitor) != (faults, flags) or (
                    diagnosis.leds_tested and not has_tested
                ):
                    faults, has_tested = diagnosis.faults, has_tested or bool(diagnosis.leds_tested)
                    flags = diagnosis.monitor
                    if picture:
                        known = None if flags and flags["darkened"] else device.levels
                        levels = np.zeros(display.outputs) if known is None else known
                        with replacing(picture) as scratch:
                            render(display, levels, faults).save(scratch)
                    click.echo(describe(diagnosis, as_json, watch))
                if not watch:
                    break
                time.sleep(every)
        except KeyboardInterrupt:
            if not watch or faults is None:
                raise
            device.close(wait=False)
    return 1 if faults else 0


def describe(diagnosis: Diagnosis, as_json: bool, watch: bool) -> str:
    now = datetime.now().astimezone().isoformat(timespec="seconds")
    if as_json:
        return json.dumps({"time": now} | diagnosis.to_json(), indent=None if watch else 2)
    count = len(diagnosis.faults)
    found = f"{count or 'No'} fault{'s' * (count != 1)} found by the {diagnosis.method} method."
    if diagnosis.method and diagnosis.method.live and diagnosis.leds_tested == 0 and not count:
        found = f"Nothing was tested: no LED is bright enough for the {diagnosis.method} method."
    lines = [f"{now} " * watch + (found if diagnosis.method else "Nothing could be tested.")]
    if count:
        rows = [fault.to_json() for fault in diagnosis.faults]
        names = list(max(rows, key=len))
        lines.append(
            table([names, *(["-" if row.get(n) is None else row[n] for n in names] for row in rows)])
        )
    return "\n".join(
        lines + diagnosis.untested + [describe_monitor(diagnosis.monitor)] * bool(diagnosis.monitor)
    )
