"""Programming a board, with the programmer that its platform class calls."""

import os
from pathlib import Path
from subprocess import CalledProcessError

from amaranth.build.run import LocalBuildProducts

from ...display import Display
from ...errors import DmchainError, InputError
from .boards import Target, find_board


def flash(display: Display, folder: str | os.PathLike[str], platform: Target = None) -> None:
    """Program the board with the top.bin that `build` left in `folder`."""
    board = find_board(display, platform)
    bitstream = Path(folder, "top.bin")
    if not bitstream.is_file():
        raise InputError(f"there is no {bitstream}; build it first")
    try:
        board.platform().toolchain_program(LocalBuildProducts(os.fspath(folder)), "top")
    except FileNotFoundError as error:
        raise InputError(
            f"cannot find the programmer {error.filename}; install {board.programmer}, "
            f"or load {bitstream} by other means"
        ) from None
    except NotImplementedError:
        raise InputError(f"{board.name} has no toolchain_program; load {bitstream} by other means") from None
    except CalledProcessError as error:
        raise DmchainError(
            f"{error.cmd[0]} failed with status {error.returncode}; "
            f"check that the {board.name} is plugged in and that you may use its USB device"
        ) from None
