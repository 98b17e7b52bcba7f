"""The network input of `dmchain serve`: its options, and the listener that they configure."""

import functools
import math
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from typing import Any

import click
import numpy as np
from click.core import ParameterSource
from numpy.typing import NDArray

from ...display import Display
from ...errors import InputError
from ...host.network import Addressing, ArtnetReceiver, DdpReceiver, Listener, Receiver, SacnReceiver

_DEEP_PIXEL_BYTES = 2, 6, 8  # 16-bit grey, RGB and RGBW; no 8-bit pixel has these sizes
_UDP_PORT = click.IntRange(0, 65_535)
_OPTIONS = (
    click.option(
        "--listen",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="The address to receive frames on. Anyone who can reach it can send them.",
    ),
    click.option(
        "--ddp-port", type=_UDP_PORT, default=4048, help="The UDP port for DDP; 0 takes any free one."
    ),
    click.option("--sacn-port", type=_UDP_PORT, default=5568, help="The UDP port for sACN."),
    click.option("--artnet-port", type=_UDP_PORT, default=6454, help="The UDP port for Art-Net."),
    click.option("--no-ddp", is_flag=True, help="Do not listen for DDP."),
    click.option("--no-sacn", is_flag=True, help="Do not listen for sACN."),
    click.option("--no-artnet", is_flag=True, help="Do not listen for Art-Net."),
    click.option(
        "--ddp-offset", type=click.IntRange(0, 2**32 - 1), default=0, help="The display's first byte in DDP."
    ),
    click.option(
        "--sacn-universe", type=click.IntRange(1, 63_999), default=1, help="The first sACN universe."
    ),
    click.option(
        "--artnet-universe", type=click.IntRange(0, 32_767), default=0, help="The first Art-Net universe."
    ),
    click.option(
        "--universe-size",
        type=click.IntRange(1, 512),
        default=510,
        help="Channels used in each universe; 512 with --channels rgbw or rgbw16.",
    ),
    click.option(
        "--channels",
        type=click.Choice(["rgb", "rgbw", "w", "rgb16", "rgbw16", "w16"], False),
        default="rgb",
        help="The channels that are sent for each pixel. With 16, two make a value, the high byte first.",
    ),
)


@dataclass(frozen=True, kw_only=True)
class SenderOptions:
    """The command line's options for network input."""

    listen: str
    ddp_port: int
    sacn_port: int
    artnet_port: int
    ddp_offset: int
    sacn_universe: int
    artnet_universe: int
    universe_size: int
    channels: str
    no_ddp: bool = False
    no_sacn: bool = False
    no_artnet: bool = False


def sender_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the network options to a command, which receives them as one argument, `senders`."""

    @functools.wraps(command)
    def gathering(**arguments: Any) -> None:
        own = {field.name: arguments.pop(field.name) for field in fields(SenderOptions)}
        size_source = click.get_current_context().get_parameter_source("universe_size")
        if own["channels"].startswith("rgbw") and size_source == ParameterSource.DEFAULT:
            own["universe_size"] = 512  # whole pixels, as 510 channels are of RGB
        command(senders=SenderOptions(**own), **arguments)

    return functools.reduce(lambda wrapped, option: option(wrapped), reversed(_OPTIONS), gathering)


@contextmanager
def receiving(
    options: SenderOptions,
    display: Display,
    show: Callable[[NDArray], None],
    say: Callable[[str], None],
) -> Generator[Listener]:
    """Listen until the block ends or Ctrl-C ends it, then print each protocol's counts.

    `show` gets each picture and `say` each hint for the user, both on the listener's thread.
    """
    takes_rgbw = "W" in display.colors and display.colors != "W"
    colors, value_bytes = options.channels.removesuffix("16"), 1 + options.channels.endswith("16")
    if colors == "rgbw" and not takes_rgbw:
        raise InputError(
            f"--channels {options.channels} needs white and coloured LEDs, but colors = '{display.colors}'"
        )
    if not options.listen.strip():
        raise InputError("--listen is empty; give an address, or 0.0.0.0 for all of them")
    shape = (display.height, display.width, len(colors) * value_bytes)
    addressing = Addressing(
        ddp_offset=options.ddp_offset,
        sacn_universe=options.sacn_universe,
        artnet_universe=options.artnet_universe,
        universe_size=options.universe_size,
        pixel_bytes=shape[2],
        value_bytes=value_bytes,
    )

    def show_frame(frame: bytes) -> None:
        picture, white = np.frombuffer(frame, np.uint8).reshape(display.height, display.width, -1), 255
        if picture.shape[2] in _DEEP_PIXEL_BYTES:
            picture, white = picture.view(">u2") / 65_535, 1
        if picture.shape[2] == 4 and not takes_rgbw:
            picture = picture[..., :3] + np.minimum(picture[..., 3:], white - picture[..., :3])
        show(picture)

    kinds = (
        (DdpReceiver, options.ddp_port, options.no_ddp),
        (SacnReceiver, options.sacn_port, options.no_sacn),
        (ArtnetReceiver, options.artnet_port, options.no_artnet),
    )
    ports: dict[Receiver, int] = {
        kind(math.prod(shape), addressing, show_frame): port for kind, port, off in kinds if not off
    }
    with suppress(KeyboardInterrupt), Listener(options.listen, ports, say) as listener:
        yield listener

    for receiver in ports:
        counts = (f"{receiver.counts[name]} {name}" for name in ("packets", "malformed", "ignored", "frames"))
        click.echo(f"{receiver.name}: {', '.join(counts)}")


def announce(listener: Listener) -> None:
    """Print the first line of output. Scripts wait for it, so call this only when the display is ready."""
    where = ", ".join(f"{receiver.name} on port {port}" for receiver, port in listener.ports.items())
    click.echo(f"Listening on {listener.address}: {where or 'every protocol is off'}")
