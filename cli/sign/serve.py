"""`dmchain serve`: let lighting software drive the display, and monitor it."""

import signal
from contextlib import ExitStack
from pathlib import Path

import click

from ...chips import Method
from ...display import load
from ...display.read.validators import apply, number
from ...errors import InputError
from ...host import Device
from ...host.diagnosis.faults import choose_method
from ...host.service.discovery import advertising
from ...host.service.faults import KnownFaults
from ...host.service.message import MessagePlayer
from ...host.service.relay import Inbox, Relay
from ...host.service.threads import supervising
from .._common import Quantity, config_argument, note, port_option, warn
from .._log import lossy_output
from .._page import announce_page, page_options
from ._senders import SenderOptions, announce, receiving, sender_options
from .diagnose import describe


@click.command(context_settings={"show_default": True})
@config_argument
@port_option
@sender_options
@page_options("The page's port; 0 takes any free one.", 0)
@click.option(
    "--monitor",
    type=Quantity("s"),
    metavar="SECONDS",
    help="Test the lit LEDs, with this pause between tests, and report whenever the faults change.",
)
@lossy_output()
def command(
    config: Path, port: str, senders: SenderOptions, http_port: int, http_listen: str, monitor: float | None
) -> None:
    """Show frames from DDP, sACN and Art-Net, until Ctrl-C.

    Send pixels left to right, then top to bottom: the layout of CONFIG is applied here.
    While it runs, a web page shows the sign, and play, brightness and diagnose still work on PORT.
    """
    from ...host.service.server import PageServer  # aiohttp is slow to import

    if hasattr(signal, "SIGHUP"):  # the sign should not stop because a terminal has closed
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    display = load(config)
    if monitor is not None:
        apply(number(0.01, 86_400), "--monitor", monitor)
        try:
            choose_method(display, Method.MONITOR)  # refuses before the port is touched
        except InputError as error:
            raise InputError(f"leave --monitor out, since {error}") from None
    inbox, relay = Inbox(), None
    with (
        supervising() as check_threads,
        receiving(senders, display, inbox.put, warn) as listener,
        ExitStack() as stack,
    ):
        relay = Relay(
            stack.enter_context(Device(display, port, warn=warn)),
            inbox,
            note,
            senders=listener.senders,
            known=KnownFaults(display, port, warn),
            player=MessagePlayer(display, port, warn),
            hints=listener.hints,
            monitor_s=monitor,
            report=lambda diagnosis: click.echo(describe(diagnosis, as_json=False, watch=True)),
        )
        server = stack.enter_context(PageServer(relay, http_listen, http_port))
        stack.enter_context(relay)  # exits before the server, so that the server can send the last replies
        try:
            stack.enter_context(advertising(port, server.port))
        except (InputError, OSError) as error:
            warn(f"other commands will find the port busy, as this service cannot be registered: {error}")
        announce(listener)
        announce_page(server.urls)
        while True:
            relay.step()
            check_threads()

    click.echo(f"Display: {relay.shown if relay else 0} frames sent, {inbox.dropped} dropped as late")
