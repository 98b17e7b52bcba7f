"""The options for the web page, which `serve` and `emulate` share."""

from collections.abc import Callable

import click

from ._common import Command


def page_options(port_help: str, default_port: int | None) -> Callable[[Command], Command]:
    port = click.option(
        "--http-port", type=click.IntRange(0, 65_535), default=default_port, metavar="N", help=port_help
    )
    listen = click.option(
        "--http-listen",
        default="127.0.0.1",
        metavar="ADDRESS",
        show_default=True,
        help="Also serve the page on this address. Requests there need its token, except on loopback.",
    )
    return lambda command: port(listen(command))


def announce_page(urls: list[str]) -> None:
    for url in urls:
        click.echo(f"The page is at {url}")
