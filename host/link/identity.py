"""The check that a controller's bitstream was built for this display."""

from collections.abc import Mapping

from ...chips import CHIPS
from ...display import Display
from ...errors import InputError
from ...protocol.messages import identity


def check_identity(display: Display, reported: Mapping[str, int]) -> None:
    """Raise InputError if the controller was built for another display.

    `reported` holds the controller's value for each key of `identity`.
    """
    differences = [
        f"{key} is {_chip_name(theirs) if key == 'chip' else theirs} there "
        f"and {display.chip.name if key == 'chip' else int(ours)} here"
        for key, ours in identity(display).items()
        if (theirs := reported[key]) != ours
    ]
    if differences:
        raise InputError(
            f"the device's bitstream was built from another display.toml ({'; '.join(differences)}); "
            "use that file, or flash this one"
        )


def _chip_name(code: int) -> str:
    return next((name for name, chip in CHIPS.items() if chip.code == code), f"number {code}")
