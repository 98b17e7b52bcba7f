"""Reads FST and GHW through pywellen. It may panic or swell on a damaged file, so it runs apart."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile, gettempdir

from ....errors import InputError
from ....files import writing
from .recording import Bit, Block, Recording
from .vcd import VcdFile

MAX_BYTES = 1 << 30
"""Of the converter's memory, and of the VCD that it makes."""
GHW = b"GHDLwave\n"
_SECONDS, _SECONDS_A_MB = 20, 60


def begins(start: bytes) -> bool:
    """Whether this is FST's header block, the gzip wrapper around a whole FST file, or GHW."""
    return start[:9] in ((329).to_bytes(9), GHW) or (start[:1] == b"\xfe" and start[17:19] == b"\x1f\x8b")


def _has_whole_blocks(path: Path) -> bool:
    """Each block is a type and a length. pywellen follows a wrong length for ever."""
    size, end = path.stat().st_size, 0
    with path.open("rb") as file:
        while end < size:
            file.seek(end + 1)
            if (length := int.from_bytes(file.read(8))) < 8:
                return False
            end += 1 + length
    return end == size


class FstFile(Recording):
    """An FST or GHW file, read by converting the wanted signals to VCD."""

    def __init__(self, path: Path, kind: str) -> None:
        self.name, self._path, self._kind = str(path), path, kind
        if not find_spec("pywellen"):
            raise InputError(f"{path} is {kind}, which needs pywellen; install that, or dump it as VCD")
        if kind == "FST" and not _has_whole_blocks(path):
            raise InputError(f"{path} is a damaged or unfinished FST file; dump it again, or as VCD")
        with self._as_vcd([]) as vcd:
            self.bits = vcd.bits

    def sample_ns(self) -> float:
        """Only simulators write these."""
        return 0

    def edges(self, size: int) -> float:
        return 4 * size

    def blocks(self, wanted: Sequence[Bit], unknown: int) -> Iterator[Block]:
        with self._as_vcd(sorted({bit.code for bit in wanted})) as vcd:
            yield from vcd.blocks(wanted, unknown)

    @contextmanager
    def _as_vcd(self, codes: list[str]) -> Iterator[VcdFile]:
        """The file's header, and the changes of these signals."""
        script = Path(__file__).with_name("fst_to_vcd.py")
        seconds = _SECONDS + _SECONDS_A_MB * self._path.stat().st_size // 10**6
        command = [sys.executable, "-P", script, self._path, str(MAX_BYTES), str(seconds), *codes]
        with TemporaryFile("w+", encoding="utf-8", errors="replace") as text:
            try:
                subprocess.run(command, stdout=text, stderr=subprocess.DEVNULL, timeout=seconds, check=True)
            except subprocess.SubprocessError:
                with writing(Path(gettempdir(), f"{self._path.stem}.vcd")):
                    os.write(text.fileno(), b"\n")  # the cause may be a lack of room, and not the file
                raise InputError(
                    f"{self.name} is a damaged or unfinished {self._kind} file, or takes over"
                    f" {MAX_BYTES >> 30} GiB or {seconds} s to unpack; dump it again, or as VCD"
                ) from None
            text.seek(0)
            yield VcdFile(text, self.name)
