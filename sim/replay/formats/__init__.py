"""The files that logic analysers and simulators write, told apart by their content."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ....errors import InputError
from ....files import encoding_of
from . import fst, saleae, sigrok_csv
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
        is_zip, is_fst = start.startswith(b"PK"), fst.begins(start)
        head = start.decode(encoding, "replace")
        is_sigrok_csv = sigrok_csv.begins(head)
        is_csv = is_sigrok_csv or saleae.begins(head)
        if (is_zip or is_fst or is_csv) and not file.seekable():
            raise InputError(f"{name} is a pipe, and only a VCD can be read from one; save it as a file")
        if is_zip:
            yield SigrokFile(file, name)
        elif is_fst:
            yield fst.FstFile(path)
        else:
            with io.TextIOWrapper(file, encoding, "replace") as text:
                reader = (
                    sigrok_csv.SigrokCsvFile if is_sigrok_csv else saleae.SaleaeFile if is_csv else VcdFile
                )
                yield reader(text, name)
