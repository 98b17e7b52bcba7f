"""Reads VCD, as analysers write it too: with stray lines, any timescale, or a cut end."""

import re
import sys
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from typing import TextIO

from ....errors import InputError
from .recording import MAX_NAME, Bit, Block, Recording, bits_of, in_blocks
from .sampling import grid_ns, stated_ns

_UNITS_NS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1, "ps": 1e-3, "fs": 1e-6}
_TIME = re.compile(r"#[0-9]{1,24}(\.[0-9]*)?")
_BLOCK = 1 << 16  # characters read at once, and so the longest word
_MAX_SIGNALS = 1_000_000
_MAX_DEPTH = 200

_ANALYSER = re.compile(r"saleae|sigrok|dsview|kingst|digilent|analy[sz]er", re.IGNORECASE)
_SIMULATOR = re.compile(
    r"dmchain|amaranth|icarus|verilat|ghdl|nvc|yosys|modelsim|questa|vcs|xsim|vivado|xmsim", re.IGNORECASE
)


class VcdFile(Recording):
    """A VCD file, read as a stream."""

    def __init__(self, file: TextIO, name: str) -> None:
        self.name, self._file, self.can_reread = name, file, file.seekable()
        self._read_header()
        # Vivado's ILA has a timescale of 1 ps, but knows nothing of its clock.
        self.counts_samples = {"_TRIGGER", "_WINDOW"} <= {bit.name for bit in self.bits}

    def _body(self) -> Iterator[str]:
        """The words after the header."""
        if self._is_begun:
            self._file.seek(0)
            self._read_header()
        self._is_begun = True
        return self._words

    def sample_ns(self) -> float:
        """A simulator's times lie on a grid too, so a grid counts only in a file that names an analyser."""
        if stated := stated_ns(self._remarks):
            return stated
        if _SIMULATOR.search(self._remarks):
            return 0
        if _ANALYSER.search(self._remarks) and self.can_reread:
            stamps = (round(float(w[1:]) * self._unit_ns * 1000) for w in self._body() if _TIME.fullmatch(w))
            return grid_ns(islice(stamps, 1, None))
        return self._unit_ns if self._unit_ns > 1 else 0

    def _split(self, file: TextIO) -> Iterator[str]:
        rest = ""
        while block := file.read(_BLOCK):
            words = (rest + block).split()
            rest = "" if block[-1].isspace() else words.pop()
            if len(rest) > _BLOCK:
                raise self._not_vcd()
            yield from words
        yield from rest.split()

    def _not_vcd(self) -> InputError:
        return InputError(
            f"{self.name} is not a VCD file (signals found: {self.found}), nor FST, GHW, sigrok's .sr or"
            " an analyser's CSV; export it as one of those"
        )

    def _section(self) -> list[str]:
        return list(islice(takewhile("$end".__ne__, self._words), 10_000))

    def _read_header(self) -> None:
        self.bits, self._words, self._is_begun = [], self._split(self._file), False
        self._unit_ns, self._remarks, scopes, strays = 1.0, "", list[str](), 0
        for word in self._words:
            if not word.startswith("$"):
                if (strays := strays + 1) > 100:  # sigrok-cli puts a line or two before the header
                    break
                self._remarks += f" {word[:100]}"
                continue
            fields = self._section()
            if word == "$enddefinitions":
                return
            if word == "$timescale":
                scale = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)([munpf]?s)", "".join(fields).lower())
                if not scale or not float(scale[1]):
                    given = " ".join(fields)[:30]
                    raise InputError(f"{self.name} has the timescale {given!r}; use one like 1 ns")
                self._unit_ns = float(scale[1]) * _UNITS_NS[scale[2]]
            elif word in ("$version", "$comment"):
                self._remarks = " ".join([self._remarks, *fields])[:4096]
            elif word == "$scope":
                scopes.append(" ".join(fields[1:])[:MAX_NAME])
                if len(scopes) > _MAX_DEPTH:
                    raise InputError(
                        f"{self.name} has scopes over {_MAX_DEPTH} deep; dump only the pins' scope"
                    )
            elif word == "$upscope":
                del scopes[-1:]
            elif word == "$var" and len(fields) > 3 and re.fullmatch(r"[0-9]{1,9}", fields[1]):
                if fields[0] not in ("real", "string", "parameter", "event"):
                    self._declare(scopes, int(fields[1]), fields[2], " ".join(fields[3:]))
            if len(self.bits) > _MAX_SIGNALS:
                raise InputError(f"{self.name} has over {_MAX_SIGNALS} signals; dump only the pins' scope")
        raise self._not_vcd()

    def _declare(self, scopes: list[str], width: int, code: str, reference: str) -> None:
        # Amaranth joins an interface's name to its member's with "__".
        *outer, name = reference.lstrip("\\").split("__")
        self.bits += bits_of(sys.intern(".".join(scopes + outer)[-2 * MAX_NAME :]), name, code, width)

    def blocks(self, wanted: Sequence[Bit], unknown: int) -> Iterator[Block]:
        return in_blocks(self._instants(wanted, unknown))

    def _instants(self, wanted: Sequence[Bit], levels: int) -> Iterator[tuple[float, int]]:
        """Each time at which wanted signals were given values, and the last time of all."""
        takers: dict[str, list[tuple[int, int]]] = {}
        for number, bit in enumerate(wanted):
            takers.setdefault(bit.code, []).append((1 << number, bit.place))
        time, given, words = 0.0, False, self._body()
        unit_ns = 1 if self.counts_samples else self._unit_ns
        for word in words:
            kind = word[0]
            if kind in "01xzXZuUwWlLhH-":
                value, code = kind, word[1:]
            elif kind in "bB":
                value, code = word[1:], next(words, "")
            elif kind == "#":
                later = float(word[1:]) if _TIME.fullmatch(word) else -1
                if later < time and next(words, None):  # but a file may be cut off in its last word
                    raise InputError(f"{self.name} is damaged: the time {word[:30]!r} follows #{time:.0f}")
                if later > time and given:
                    yield time * unit_ns, levels
                    given = False
                time = max(time, later)
                continue
            else:
                if word == "$comment":
                    self._section()
                elif kind in "rRsS":
                    next(words, "")
                elif kind != "$":
                    raise InputError(f"{self.name} is damaged: {word[:30]!r} follows #{time:.0f}")
                continue
            for mask, place in takers.get(code, ()):
                digit = value[-1 - place] if place < len(value) else value[:1].replace("1", "0")
                if digit and digit in "01lLhH":
                    levels = levels | mask if digit in "1hH" else levels & ~mask
                given = True
        yield time * unit_ns, levels
