"""The `dmchain` command line. Each subcommand is the `command` of the module that has its name."""

import importlib
import math
import os
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from ..errors import DmchainError, InputError, InputWarning
from ._common import refuse_repeated_options, warn
from ._log import lossy_output

__all__ = ["main"]

_STOP_SIGNALS = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]

# The commands of each subpackage, in the order in which a user needs them.
_SUBPACKAGES = {
    "design": "init check build export flash",
    "bench": "simulate replay emulate",
    "sign": "bringup play brightness gbc diagnose serve",
}
_COMMANDS = {name: package for package, names in _SUBPACKAGES.items() for name in names.split()}


class _LazyGroup(click.Group):
    """A group that imports only the command being run, so that `play` does not wait for Amaranth to load."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            raise click.UsageError(f"No command {cmd_name!r}; choose from {', '.join(_COMMANDS)}.", ctx)
        return importlib.import_module(f".{_COMMANDS[cmd_name]}.{cmd_name}", __name__).command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List each command's whole summary. Click would cut a long one short."""
        commands = {name: self.get_command(ctx, name) for name in _COMMANDS}
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, each.get_short_help_str(200)) for name, each in commands.items() if each]
            )

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, own_args = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            refuse_repeated_options(click.Context(command, ctx, name, **command.context_settings), own_args)
        return name, command, own_args

    def invoke(self, ctx: click.Context) -> object:
        try:
            with warnings.catch_warnings(action="default", category=InputWarning):
                warnings.showwarning = lambda message, *_, **__: warn(str(message))
                return super().invoke(ctx)
        except KeyboardInterrupt:
            raise click.Abort from None  # click's own handler would print an empty line first


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="dmchain")
def dmchain() -> None:
    """Simulate, build and run FPGA controllers for LED displays on SiTI DM13x and DM63x drivers.

    Exit status: 0 done, 1 the design or the display is at fault, 2 bad input.
    """


def main(args: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit, with the cause of any failure on one line of standard error."""
    # NumPy's idle threads would spin for longer than our small matrices take.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _unwind_on_signals()
    try:
        status = dmchain.main(args, prog_name="dmchain", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = 2
    except click.UsageError as error:
        name = error.ctx.command_path if error.ctx else "dmchain"
        status = _fail(f"{error.format_message()} See '{name} --help'.", 2)
    except click.ClickException as error:
        status = _fail(error.format_message(), 2)
    except click.Abort:
        status = _fail("interrupted", 130)
    except DmchainError as error:
        status = _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | os.PathLike) else ""
        status = _fail(f"{where}{error.strerror or error}", 2)
    sys.exit(status if isinstance(status, int) else 0)


def _unwind_on_signals() -> None:
    """Make SIGTERM and SIGHUP act like Ctrl-C, so that the command closes its ports and cleans up."""
    last_s = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last_s
        # `timeout` signals both the process and its group. The second signal must not interrupt the clean-up.
        if time.monotonic() - last_s > 1:
            last_s = time.monotonic()
            raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)


def _fail(message: str, status: int) -> int:
    with lossy_output():  # the exit status must not depend on the log
        click.echo("error: " + " ".join(line.strip() for line in message.splitlines()), err=True)
    return status
