"""Compares a result with the expected one, and names the likely cause of a difference."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from ...display.chains import spread
from ...errors import InputError
from ..circuit.batch import Batch, level_at
from ..circuit.running import RunningCircuit
from .events import Event, EventLog, count_bits
from .mistakes import UNKNOWN, Cause, explain, same, stream_of
from .warnings import Linter

_UNEXPLAINED = "no known mistake explains them"
_KEPT_FRAMES = 4  # the longest shift that is kept


class Mismatch(AssertionError):
    """A result is not the expected one. `cause` is the likely mistake, or None if no known one fits."""

    def __init__(self, message: str, cause: Cause | None = None) -> None:
        super().__init__(message)
        self.cause = cause


class Comparator:
    """An instrument that keeps the last bits on DAI and DAO, and compares results with expected ones."""

    def __init__(self, circuit: RunningCircuit, log: EventLog, linter: Linter) -> None:
        self._linter = linter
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
        wanted = _numbers("levels", levels, latched.size, panel.model.bits) * panel.fitted.repeat(16)
        if len(wrong := np.flatnonzero(latched != wanted)):
            n, latch = int(wrong[0]), self._last(lambda event: bool(event.frame))
            got, right = (
                _bits(each.reshape(panel.count, -1, 16), panel.model.bits) for each in (latched, wanted)
            )
            place = f"output {n} (OUT{n % 16} of {self._chip(n // 16)})"
            self._fail("the levels", got, right, latch, f"{place} has {latched[n]}, not {wanted[n]}")

    def _gbc_is(self, gbc: Any) -> None:
        panel, model = self._panel, self._panel.model
        if not model.gbc_bits:
            raise InputError(f"{panel.chip} has no GBC; take gbc out")
        gbc = gbc if panel.fitted.all() else spread(gbc, panel.lengths, "GBC code")
        held = self._circuit.chips.field("gbc").ravel().astype(int)
        wanted = _numbers("gbc", gbc, panel.chips, model.gbc_bits) * panel.fitted.ravel()
        if len(wrong := np.flatnonzero(held != wanted)):
            n, latch = int(wrong[0]), self._last(lambda event: event.command == "settings")
            # A chip's code comes first, and then its mode bits.
            padding = [(0, 0)] * 3 + [(model.command_bits - model.gbc_bits, 0)]
            codes = (_bits(each.reshape(panel.count, -1, 1), model.gbc_bits) for each in (held, wanted))
            got, right = (np.pad(each, padding, constant_values=UNKNOWN) for each in codes)
            self._fail("the GBC codes", got, right, latch, f"{self._chip(n)} has {held[n]}, not {wanted[n]}")

    def _fail(self, what: str, got: np.ndarray, wanted: np.ndarray, latch: Event | None, first: str) -> None:
        got, wanted = (np.where(self._panel.fitted[..., None, None], each, UNKNOWN) for each in (got, wanted))
        stream, pending = stream_of(wanted), self._pending("dai")[:, -wanted[0].size :]
        if pending.shape == stream.shape and same(pending, stream):
            cause, words = "never-latched", "they were shifted in, but never latched"
        elif latch is None:
            cause, words = "never-latched", "they were never latched" + self._afterwards(-inf)
        else:
            cause, words = explain(got, wanted, latch.bits - (latch.takes or 0)) or (
                None,
                self._circumstances(latch),
            )
        when = f"latched at {_us(latch)}, after {count_bits(latch.bits)}" if latch else "with no latch"
        raise Mismatch(f"{what} are wrong: {words}; {first}, {when}", cause)

    def _circumstances(self, latch: Event) -> str:
        """What was unusual about a latch whose data no mistake of order explains."""
        sent = self._shifted("dai", -inf, latch.time_ns)[:, -latch.bits :]
        if not latch.bits:
            return "LAT pulsed a second time, and latched the results of a test"
        if latch.bits != latch.takes:
            pin = self._panel.model.settings_pin
            hint = f", as settings because {pin.upper()} was low" if pin and not latch.frame else ""
            return f"the chips took {count_bits(latch.bits)}{hint}, and the chain takes {latch.takes}"
        if sent.size and sent.min() == sent.max():
            return f"DAI was {sent.max()} at every clock"
        if changed := self._afterwards(latch.time_ns):
            return f"the latch had the right length{changed}, which may have changed them"
        return _UNEXPLAINED

    def _afterwards(self, time_ns: float) -> str:
        later = [event for event in self._log.events if event.time_ns > time_ns]
        return f", but {later[-1].command!r} followed at {_us(later[-1])}" if later else ""

    def _returned_are(self, returned: Any) -> None:
        panel, events = self._panel, list(self._log.events)
        carried = self._pending("dao")
        while not carried.size and events:
            end_ns = events.pop().time_ns
            carried = self._shifted("dao", events[-1].end_ns if events else -inf, end_ns)
        before, carried = events[-1] if events else None, carried ^ panel.flips("dao") & 1
        command = panel.model.commands.get(before.command) if before else None
        if command and command.starts_test and np.size(returned) == carried[:, 1:].size:
            carried = carried[:, 1:]  # the first clock only ended the test
        when = f", after the {before.command} at {_us(before)}" if before else ""
        if np.size(returned) != carried.size or not carried.size:
            last = f"the last shift had {count_bits(carried.shape[1])}" + " in each chain" * (panel.count > 1)
            raise Mismatch(f"the returned bits are wrong: there are {np.size(returned)}, and {last}{when}")
        got = _numbers("returned", returned, carried.size, 1).reshape(carried.shape)
        if not len(wrong := np.argwhere(got != carried)):
            return
        (chain, n), whole = wrong[0], carried.shape[1] % (16 * panel.model.bits) == 0
        shape = (panel.count, -1, 16, panel.model.bits) if whole else (panel.count, 1, 1, -1)
        found = explain(got[:, ::-1].reshape(shape), carried[:, ::-1].reshape(shape), 0, reading=True)
        cause, words = found or (None, self._linter.why_missed(before) or _explain_samples(got, carried))
        place = f"bit {n}" + f" of chain {chain}" * (panel.count > 1)
        first = f"{place} is {got[chain, n]}, and DAO carried {carried[chain, n]}"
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


def _us(event: Event) -> str:
    return f"{event.time_ns / 1000:.3f} us"


def _explain_samples(got: np.ndarray, carried: np.ndarray) -> str:
    """Whether each wrong bit is the one that DAO carried next."""
    if not ((got == carried)[:, :-1] | (got[:, :-1] == carried[:, 1:])).all():
        return _UNEXPLAINED
    return "DAO may have been sampled late, as it changed to the next bit"
