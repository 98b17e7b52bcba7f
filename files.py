"""File access: text in any common encoding, and atomic writes that never overwrite an input."""

import codecs
import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from tempfile import TemporaryDirectory

from .errors import InputError

__all__ = ["make_folder", "read_text", "replacing"]

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SCRATCH = ".dmchain-scratch-"

#: The input and output paths of the running command. Outside a command, nothing is guarded.
_guarded: ContextVar[tuple[list[Path], list[Path]]] = ContextVar("guarded")
#: Within `together`: what cleans its scratch files up, and each finished one with its target.
_staged: ContextVar[tuple[ExitStack, list[tuple[Path, Path]]]] = ContextVar("staged")

#: The errors of a write for which there is no room.
NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class WriteError(InputError, OSError):
    """A write that the system refused. It keeps the `errno` of its `cause`."""

    def __init__(self, what: str, cause: OSError, cure: str) -> None:
        if cause.errno == errno.EFBIG:
            cure = f"lift any limit on a file's size (ulimit -f), or {cure}"
        super().__init__(f"{what}: {cause.strerror or cause}; {cure}")
        self.errno = cause.errno


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name `path` in the error, if the block runs out of room. The system's own error names no file."""
    try:
        yield
    except OSError as error:
        if isinstance(error, WriteError) or error.errno not in NO_ROOM:
            raise
        raise WriteError(f"cannot write {path}", error, "use a disk with more room") from None


@contextmanager
def guarding(inputs: Iterable[Path], outputs: Iterable[Path]) -> Iterator[None]:
    """Within the block, refuse to overwrite one of `inputs`, or a file that `note_input` adds.

    A clash with one of `outputs` is refused as soon as the input is known. `replacing` refuses any other.
    """
    token = _guarded.set(([], list(outputs)))
    try:
        for path in inputs:
            note_input(path)
        yield
    finally:
        _guarded.reset(token)


def note_input(path: Path) -> None:
    inputs, outputs = _guarded.get(([], []))
    inputs.append(path)
    for output in outputs:
        _refuse_overwrite(path, output)


def _refuse_overwrite(source: Path, output: Path) -> None:
    try:
        # realpath resolves `new/..` even before the folder `new` exists.
        same = source.samefile(os.path.realpath(output))
    except (OSError, ValueError):
        return
    if same:
        raise InputError(f"writing {output} would replace the input {source}; name another output")


def read_text(path: Path, limit_bytes: int) -> str:
    """Read a user's text file in any common encoding. Every line ending becomes a line feed."""
    return decode_text(read_bytes(path, limit_bytes), path)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """Read a user's file, and refuse one that is larger than the limit."""
    note_input(path)
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"cannot read {str(path)!r}: no file can have that name") from None
    if len(data) > limit_bytes:
        raise InputError(f"{path} is larger than the limit of {limit_bytes >> 20} MiB for such a file")
    return data


def decode_text(data: bytes, path: Path) -> str:
    """The text in the bytes of the file `path`, as `read_text` gives it."""
    text = _decode(data).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(start: bytes) -> str | None:
    """The encoding of a text that starts with these bytes, if it is UTF-16 or UTF-32. Otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return None


def _decode(data: bytes) -> str:
    if encoding := encoding_of(data):
        return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so the guess touches only comments and file names.
        return data.decode("cp1252", "replace")


def make_folder(path: Path) -> Path:
    """Create an output folder and its parents, and delete the scratch files that killed runs left in it."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{path} is a file; name a folder") from None
    except OSError as error:
        raise InputError(f"cannot create the folder {path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"cannot create {str(path)!r}: no folder can have that name") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write in the folder {path}; name another, or change its permissions")
    _remove_stale_scratch(path)
    return path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Write a file atomically.

    The block gets a scratch path with the same suffix, which replaces `path` if the block succeeds.
    """
    path = Path(path)
    for source in _guarded.get(([], []))[0]:
        _refuse_overwrite(source, path)
    with ExitStack() as own:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not an ordinary file; name a file to write")
            scratch = own.enter_context(_scratch_folder(make_folder(path.parent))) / f"new{path.suffix[:16]}"
            scratch.touch()
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        except ValueError:
            raise InputError(f"cannot write {str(path)!r}: no file can have that name") from None
        with writing(path):
            yield scratch
        with together():
            cleanup, finished = _staged.get()
            cleanup.push(own.pop_all())
            finished.append((scratch, path))


@contextmanager
def together() -> Iterator[None]:
    """Hold back the files that `replacing` writes in the block. If it succeeds, all appear, in order."""
    if _staged.get(None):
        yield
        return
    with ExitStack() as cleanup:
        cleanup.callback(_staged.reset, _staged.set((cleanup, finished := [])))
        yield
        try:
            _rename(finished)
        except KeyboardInterrupt:  # to stop half way would leave a mixture of two runs
            _rename([each for each in finished if each[0].exists()])
            raise


def _rename(finished: list[tuple[Path, Path]]) -> None:
    for scratch, path in finished:
        try:
            scratch.replace(path)
        except OSError as error:
            raise WriteError(f"cannot replace {path}", error, "name another output") from None
        except ValueError:
            raise InputError(f"cannot write {str(path)!r}: no file can have that name") from None


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder for one scratch file. Its lock shows that the writer is still running."""
    from filelock import FileLock  # slow to import, and many commands write nothing

    with TemporaryDirectory(prefix=_SCRATCH, dir=parent, ignore_cleanup_errors=True) as name:
        with FileLock(Path(name, "lock")):
            yield Path(name)


def _remove_stale_scratch(parent: Path) -> None:
    """Remove the scratch folders of dead writers. One with no file yet may be about to be locked."""
    from filelock import FileLock

    for folder in {scratch.parent for scratch in parent.glob(f"{_SCRATCH}*/new*")}:
        with suppress(OSError):  # a Timeout is one
            with FileLock(folder / "lock", blocking=False):
                pass
            shutil.rmtree(folder)
