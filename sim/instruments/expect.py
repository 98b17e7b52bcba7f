"""Compares a result with the expected one, and names the likely cause of a difference."""

from collections.abc import Callable, Iterator
from math import inf
from typing import Any, Literal

import numpy as np

from ...errors import InputError
from ..running.batch import Batch, level_at
from ..running.running import RunningCircuit
from .events import Event, EventLog, count_bits

Cause = Literal["shifted", "bit-order", "output-order", "chip-order", "inverted", "never-latched"]
Explanation = tuple[Cause | None, str]

_UNKNOWN = -1  # a bit that is not compared
_KEPT_FRAMES = 4  # the longest shift that is kept

# Each turns an array of bits by chain, chip, output and bit into what a driver with that mistake sends.
_MISTAKES: list[tuple[Cause, str, Callable[[np.ndarray], np.ndarray]]] = [
    ("bit-order", "the bits are in the wrong order: send the MSB first", lambda bits: bits[..., ::-1]),
    ("output-order", "the outputs are in the wrong order: send OUT15 first", lambda bits: bits[:, :, ::-1]),
    ("chip-order", "the chips are in the wrong order: send the farthest first", lambda bits: bits[:, ::-1]),
    ("chip-order", "the chains are in the wrong order", lambda bits: bits[::-1]),
    ("inverted", "every bit is inverted", lambda bits: np.where(bits == _UNKNOWN, bits, 1 - bits)),
    (
        "output-order",
        "the chips and their outputs are in the wrong order: send OUT15 of the farthest chip first",
        lambda bits: bits[:, ::-1, ::-1],
    ),
    (
        "bit-order",
        "the bits and the outputs are in the wrong order: send the MSB of OUT15 first",
        lambda bits: bits[:, :, ::-1, ::-1],
    ),
    (
        "bit-order",
        "all the bits are in reverse order: send the last one first",
        lambda bits: bits[:, ::-1, ::-1, ::-1],
    ),
    (
        "bit-order",
        "the bytes are in the wrong order: send the high byte first",
        lambda bits: _swap_bytes(bits),
    ),
]


class Mismatch(AssertionError):
    """A result is not the expected one. `cause` is the likely mistake, or None if no known one fits."""

    def __init__(self, message: str, cause: Cause | None = None) -> None:
        super().__init__(message)
        self.cause = cause


class Comparator:
    """An instrument that keeps the last bits on DAI and DAO, and compares results with expected ones."""

    def __init__(self, circuit: RunningCircuit, log: EventLog) -> None:
        self._circuit, self._log, self._panel = circuit, log, (panel := circuit.panel)
        self._levels = {pin: circuit.levels.get(pin, 0) for pin in ("dai", "dao")}
        self._most = _KEPT_FRAMES * panel.length * 16 * panel.model.bits + 4096
        self._rises = np.empty(0)
        self._samples = {pin: np.empty(0, np.uint64) for pin in self._levels}

    def watch(self, batch: Batch) -> None:
        times, values = (array[-2 * self._most :] for array in batch.wire("clk"))
        rises = times[values == 1]
        self._rises = np.append(self._rises, rises * batch.unit_ns)[-self._most :]
        for pin, before in self._levels.items():
            samples = level_at(batch.wire(pin), before, np.append(rises - 1, batch.end))
            self._samples[pin] = np.append(self._samples[pin], samples[:-1])[-self._most :]
            self._levels[pin] = int(samples[-1])

    def _shifted(self, pin: str, start_ns: float, end_ns: float) -> np.ndarray:
        """What a pin carried just before each rise of the clock between two times, by chain."""
        samples = self._samples[pin][(self._rises > start_ns) & (self._rises < end_ns - 0.001)]
        return samples.astype(np.int64) >> np.arange(self._panel.count)[:, None] & 1

    def _pending(self, pin: str) -> np.ndarray:
        """The bits since the last command."""
        return self._shifted(pin, self._log.events[-1].end_ns if self._log.events else -inf, inf)

    def expect(self, levels: Any, gbc: Any, returned: Any) -> None:
        for compare, given in (self._levels_are, levels), (self._gbc_is, gbc), (self._returned_are, returned):
            if given is not None:
                compare(given)

    def _levels_are(self, levels: Any) -> None:
        panel, latched = self._panel, self._circuit.chips.latched
        wanted = _numbers("levels", levels, latched.size, panel.model.bits)
        if len(wrong := np.flatnonzero(latched != wanted)):
            n, latch = int(wrong[0]), self._last(lambda event: bool(event.frame))
            bits = (_bits(each.reshape(panel.count, -1, 16), panel.model.bits) for each in (latched, wanted))
            place = f"output {n} (OUT{n % 16} of {self._chip(n // 16)})"
            self._fail("the levels", *bits, latch, f"{place} has {latched[n]}, not {wanted[n]}")

    def _gbc_is(self, gbc: Any) -> None:
        panel, model = self._panel, self._panel.model
        if not model.gbc_bits:
            raise InputError(f"{panel.chip} has no GBC; take gbc out")
        held, wanted = (
            np.ravel(self._circuit.chips.gbc or ()),
            _numbers("gbc", gbc, panel.chips, model.gbc_bits),
        )
        if len(wrong := np.flatnonzero(held != wanted)):
            n, latch = int(wrong[0]), self._last(lambda event: event.command == "settings")
            # A chip's code comes first, and then its mode bits.
            padding = [(0, 0)] * 3 + [(model.command_bits - model.gbc_bits, 0)]
            codes = (_bits(each.reshape(panel.count, -1, 1), model.gbc_bits) for each in (held, wanted))
            bits = (np.pad(each, padding, constant_values=_UNKNOWN) for each in codes)
            self._fail("the GBC codes", *bits, latch, f"{self._chip(n)} has {held[n]}, not {wanted[n]}")

    def _fail(self, what: str, got: np.ndarray, wanted: np.ndarray, latch: Event | None, first: str) -> None:
        stream, pending = _stream(wanted), self._pending("dai")[:, -wanted[0].size :]
        if pending.shape == stream.shape and _same(pending, stream):
            cause, words = "never-latched", "they were shifted in, but never latched"
        elif latch is None:
            cause, words = "never-latched", "they were never latched"
        else:
            cause, words = _explain(got, wanted, latch.bits - (latch.takes or 0))
        when = (
            f"latched at {latch.time_ns / 1000:.3f} us, after {count_bits(latch.bits)}"
            if latch
            else "with no latch"
        )
        raise Mismatch(f"{what} are wrong: {words}; {first}, {when}", cause)

    def _returned_are(self, returned: Any) -> None:
        panel, events = self._panel, list(self._log.events)
        carried = self._pending("dao")
        while not carried.size and events:
            end_ns = events.pop().time_ns
            carried = self._shifted("dao", events[-1].end_ns if events else -inf, end_ns)
        carried ^= panel.flips("dao") & 1
        if np.size(returned) != carried.size or not carried.size:
            last = f"the last shift had {count_bits(carried.shape[1])}" + " in each chain" * (panel.count > 1)
            raise Mismatch(f"the returned bits are wrong: there are {np.size(returned)}, and {last}")
        got = _numbers("returned", returned, carried.size, 1).reshape(carried.shape)
        if not len(wrong := np.argwhere(got != carried)):
            return
        (chain, n), whole = wrong[0], carried.shape[1] % (16 * panel.model.bits) == 0
        shape = (panel.count, -1, 16, panel.model.bits) if whole else (panel.count, 1, 1, -1)
        cause, words = _explain(got[:, ::-1].reshape(shape), carried[:, ::-1].reshape(shape), 0, reading=True)
        first = (
            f"bit {n}"
            + f" of chain {chain}" * (panel.count > 1)
            + f" is {got[chain, n]}, and DAO carried {carried[chain, n]}"
        )
        when = f", after the {events[-1].command} at {events[-1].time_ns / 1000:.3f} us" if events else ""
        raise Mismatch(f"the returned bits are wrong: {words}; {first}{when}", cause)

    def _last(self, matches: Callable[[Event], bool]) -> Event | None:
        return next(filter(matches, reversed(self._log.events)), None)

    def _chip(self, number: int) -> str:
        chain, chip = divmod(number, self._panel.length)
        return f"chip {chip}" + f" in chain {chain}" * (self._panel.count > 1)


def _numbers(name: str, given: Any, size: int, bits: int) -> np.ndarray:
    """`size` numbers of so many `bits`. One number stands for all."""
    try:
        numbers = np.ravel(given) if np.ndim(given) else np.full(size, given)
    except ValueError:
        numbers = np.empty(0)
    if (
        numbers.size != size
        or numbers.dtype.kind not in "biuf"
        or not np.isin(numbers, np.arange(2**bits)).all()
    ):
        raise InputError(f"{name} takes {size} whole numbers from 0 to {2**bits - 1}, or one for all")
    return numbers.astype(np.int64)


def _bits(numbers: np.ndarray, width: int) -> np.ndarray:
    return numbers[..., None] >> np.arange(width) & 1


def _stream(bits: np.ndarray) -> np.ndarray:
    """Each chain's bits in the order of the wire: the last chip, its last output and its MSB first."""
    return bits.reshape(len(bits), -1)[:, ::-1]


def _swap_bytes(bits: np.ndarray) -> np.ndarray:
    words = bits.reshape(-1, 2, 8) if bits[0, 0].size % 16 == 0 and bits.shape[-1] in (1, 16) else bits
    return words[:, ::-1].reshape(bits.shape) if words is not bits else bits


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(((first == second) | (first == _UNKNOWN) | (second == _UNKNOWN)).all())


def _explain(got: np.ndarray, wanted: np.ndarray, surplus: int, *, reading: bool = False) -> Explanation:
    """The first mistake that turns `wanted` into `got`. The latch came after `surplus` clocks too many."""
    stream, size = _stream(wanted), wanted[0].size

    def shifts(amounts: Iterator[int] | list[int]) -> Iterator[Explanation]:
        for n in amounts:
            ahead, behind = (stream, _stream(got)) if n > 0 else (_stream(got), stream)
            overlap = ahead[:, abs(n) :], behind[:, : size - abs(n)]
            compared = overlap[0][(overlap[0] != _UNKNOWN) & (overlap[1] != _UNKNOWN)]
            if _same(*overlap) and (n == surplus or 0 < compared.sum() < compared.size):
                how = "DAO was sampled" if reading else "the latch came"
                yield (
                    "shifted",
                    f"they are shifted by {count_bits(abs(n))}, as if {how} {'late' if n > 0 else 'early'}",
                )

    orders = (
        (cause, words.partition(":")[0] if reading else words)
        for cause, words, mistake in _MISTAKES
        if _same(got, mistake(wanted))
    )
    nearest_first = (n for distance in range(1, min(size // 2, 4096) + 1) for n in (distance, -distance))
    for found in shifts([surplus] * (0 < abs(surplus) < size)), orders, shifts(nearest_first):
        for explanation in found:
            return explanation
    return None, "no known mistake explains them"
