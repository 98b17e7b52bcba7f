"""What a command says when it fails after its change has been recorded."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import DmchainError, InputError
from ...host import Device
from ...host.service.remote import RemoteDevice


@contextmanager
def reporting_pending(device: Device | RemoteDevice) -> Iterator[None]:
    """If the block fails with a change still pending, add that to the error. `serve` adds its own words."""
    try:
        yield
    except DmchainError as error:
        if isinstance(error, InputError) or not (isinstance(device, Device) and device.pending):
            raise
        raise DmchainError(
            f"{error} (the change can still take effect, when the board next answers)"
        ) from None
