"""The files that logic analysers and simulators write, told apart by their content."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ....errors import InputError
from ....files import encoding_of
from . import fst, table
from .recording import Recording
from .sigrok import SigrokFile
from .vcd import VcdFile


@contextmanager
def open_recording(path: Path) -> Iterator[Recording]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file:
        start, name = file.peek(4096)[:4096], str(path)
        encoding = encoding_of(start) or "utf-8-sig"
        is_zip, is_wellen = start.startswith(b"PK"), fst.begins(start)
        head = start.decode(encoding, "replace")
        is_csv = "$var" not in head and table.begins(head)
        if (is_zip or is_wellen or is_csv) and not file.seekable():
            raise InputError(f"{name} is a pipe, and only a VCD can be read from one; save it as a file")
        if is_zip:
            yield SigrokFile(file, name)
        elif is_wellen:
            yield fst.FstFile(path, "GHW" if start.startswith(fst.GHW) else "FST")
        else:
            with io.TextIOWrapper(file, encoding, "replace") as text:
                yield (table.CsvFile if is_csv else VcdFile)(text, name)
