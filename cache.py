"""The cache of compiled tools and circuits. Each entry has a stamp with its checksums, so damage is found."""

import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from .files import WriteError

_STAMP = "stamp"
_CURE = "set DMCHAIN_CACHE_DIR to a folder that can be written and has room"


def cache_dir() -> Path:
    """The cache folder, for files that are slow to make and safe to delete. DMCHAIN_CACHE_DIR moves it."""
    path = Path(os.environ.get("DMCHAIN_CACHE_DIR") or user_cache_path("dmchain", appauthor=False)).absolute()
    with writing_cache(path):
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    return path


@contextmanager
def writing_cache(folder: Path, cure: str = _CURE) -> Iterator[None]:
    """Turn an OSError in the block into an error that names the cache's `folder`, and how to move it."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(f"cannot write the cache {folder}", error, cure) from None


def cached_folder(name: str, build: Callable[[Path], None]) -> Path:
    """The cache's folder with this name. `build` fills it if it is missing or damaged."""
    folder = cache_dir() / name
    if is_intact(folder / _STAMP):
        return folder
    with writing_cache(folder.parent):
        if not folder.parent.is_dir():
            folder.parent.unlink(missing_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if not is_intact(folder / _STAMP):
                remove(folder)
                folder.mkdir()
                try:
                    build(folder)
                    write_stamp(folder / _STAMP, sorted(folder.iterdir()))
                except BaseException:
                    remove(folder)  # it may have filled the disk
                    raise
    return folder


def write_stamp(stamp: Path, files: Iterable[Path]) -> None:
    """Record the checksums of `files`, which lie in or below the stamp's folder."""
    names = [path.relative_to(stamp.parent).as_posix() for path in files]
    remove(stamp)
    stamp.write_text(_stamp_text(stamp.parent, names), encoding="utf-8")


def is_intact(stamp: Path) -> bool:
    """Whether a stamp is whole, and each of its files is as it was."""
    try:
        text = stamp.read_text(encoding="utf-8")
        return text == _stamp_text(stamp.parent, [line.partition(" ")[2] for line in text.splitlines()[1:]])
    except (OSError, ValueError):
        return False


def remove(path: Path) -> None:
    """Delete a file or a folder, if there is one."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _stamp_text(folder: Path, names: list[str]) -> str:
    lines = [f"{len(names)} files\n"]
    for name in names:
        status = (folder / name).stat()
        lines.append(f"{_crc32(folder / name, status.st_size, status.st_ctime_ns):08x} {name}\n")
    return "".join(lines)


@cache
def _crc32(path: Path, size: int, changed_ns: int) -> int:
    """A file's checksum. Compiled Yosys is 230 MB, so a process reads a file again only if it has changed."""
    crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            crc = zlib.crc32(block, crc)
    return crc
