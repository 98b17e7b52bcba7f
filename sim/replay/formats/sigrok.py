"""Reads the session files of sigrok and PulseView: a zip archive of raw samples. libsigrok has no wheel."""

import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

import numpy as np

from ....errors import InputError
from .recording import BLOCK, Bit, Block, Recording
from .sampling import period_ns

MAX_BYTES = 1 << 31
"""Of samples, unpacked."""
MAX_CHANGES = 20_000_000
_MAX_UNIT = 128  # bytes a sample
_READ = 1 << 20


def _sections(text: str) -> list[dict[str, str]]:
    """The sections of an INI file. configparser's time grows with the square of a line's length."""
    sections: list[dict[str, str]] = [{}]
    for line in text.split("\n"):
        key, _, value = (part.strip() for part in line.partition("="))
        if key.startswith("["):
            sections.append({})
        else:
            sections[-1][key.lower()] = value
    return sections


class SigrokFile(Recording):
    """A sigrok session file (.sr)."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.name = name
        with self._unpacking():
            self._zip = ZipFile(file)
            if "metadata" not in self._zip.namelist():
                raise InputError(
                    f"{name} is a zip archive, and not sigrok's .sr; export it as VCD, or from Saleae as CSV"
                )
            metadata = next(self._read(self._zip.getinfo("metadata")), b"").decode(errors="replace")
            device = next((section for section in _sections(metadata) if "capturefile" in section), None)
            if device is None:
                raise InputError(f"{name} has no logic channels; capture the pins as logic, not as analog")
            self._unit = int(device.get("unitsize", "1"))
        if not 1 <= self._unit <= _MAX_UNIT:
            raise InputError(f"{name} is damaged: its unitsize is not from 1 to {_MAX_UNIT}; save it again")
        self._period_ns = period_ns(device.get("samplerate", ""))
        if not self._period_ns:
            raise InputError(f"{name} gives no sample rate, and so no times; save it again with one")
        self.bits = [
            Bit("", device[key], place=place)
            for place in range(8 * self._unit)
            if (key := f"probe{place + 1}") in device
        ]
        chunk = re.compile(re.escape(device["capturefile"][:100]) + r"(?:-([0-9]{1,9}))?")
        numbered = {
            int(m[1] or 1): info for info in self._zip.infolist() if (m := chunk.fullmatch(info.filename))
        }
        if sorted(numbered) != list(range(1, len(numbered) + 1)):
            raise InputError(f"{name} is damaged: a chunk of its samples is missing; save it again")
        self._chunks = [numbered[number] for number in sorted(numbered)]
        if sum(info.file_size for info in self._chunks) > MAX_BYTES:
            raise InputError(f"{name} has over {MAX_BYTES >> 30} GiB of samples; save a shorter range")

    def sample_ns(self) -> float:
        return self._period_ns or 0

    def edges(self, size: int) -> float:
        return min(20 * size, sum(info.file_size for info in self._chunks) / self._unit)

    def blocks(self, wanted: Sequence[Bit], unknown: int) -> Iterator[Block]:
        changes = 0
        for numbers, _ in self._changes(wanted):  # a small archive can hold hours of work, so count first
            if (changes := changes + len(numbers)) > MAX_CHANGES:
                raise InputError(
                    f"{self.name} has over {MAX_CHANGES} changes of the pins; save a shorter range"
                )
        for numbers, samples in self._changes(wanted):
            words = np.zeros(len(numbers), np.uint64)
            for n, bit in enumerate(wanted):
                words |= (samples[:, bit.place // 8] >> bit.place % 8 & 1).astype(np.uint64) << np.uint64(n)
            for start in range(0, len(numbers), BLOCK):
                yield numbers[start:][:BLOCK] * self.sample_ns(), words[start:][:BLOCK]

    def _changes(self, wanted: Sequence[Bit]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The numbers and the bytes of the samples in which a wanted bit changes, and of the two ends."""
        masks = sum({1 << bit.place for bit in wanted}).to_bytes(self._unit, "little")
        count, rest, last = 0, b"", np.empty((0, self._unit), np.uint8)
        with self._unpacking():
            for data in (data for info in self._chunks for data in self._read(info)):
                data = rest + data  # a chunk may end within a sample
                whole = len(data) - len(data) % self._unit
                samples, rest = np.frombuffer(data, np.uint8, whole).reshape(-1, self._unit), data[whole:]
                if not whole:
                    continue
                changed = np.zeros(len(samples), bool)
                for column in np.flatnonzero(list(masks)):
                    levels = samples[:, column] & masks[column]
                    changed[1:] |= levels[1:] != levels[:-1]
                    changed[0] |= not count or levels[0] != last[0, column] & masks[column]
                numbers = np.flatnonzero(changed)
                yield count + numbers, samples[numbers]
                count, last = count + len(samples), samples[-1:]
        yield np.full(len(last), count), last

    def _read(self, info: ZipInfo) -> Iterator[bytes]:
        # zipfile unpacks the other methods without a bound.
        if info.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise BadZipFile("not packed as sigrok packs")
        with self._zip.open(info) as member:
            while data := member.read(_READ):
                yield data

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (
            BadZipFile,
            zlib.error,
            EOFError,
            OSError,
            RuntimeError,
            ValueError,
            OverflowError,
            AttributeError,
        ):
            raise InputError(f"{self.name} is damaged, or is not sigrok's .sr; save it again") from None
