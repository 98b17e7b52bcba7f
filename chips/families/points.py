"""The questions that a datasheet leaves open, and the trials with which `dmchain bringup` answers them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..assembler.program import Method, Test

_LONGEST_RETURN_NS = 100 + 50  # the longest allowed wire, plus a chip slower than any datasheet says


class TrialSkipped(Exception):
    """Raised when a trial cannot be run on this display, or the user skips it. The message says why."""


class Trial(Protocol):
    """The interface through which a trial uses the display. Any method may raise TrialSkipped."""

    def key(self, key: str) -> Any:
        """Return the value of a key of display.toml."""

    def read(self, method: Method, test: Test, level: int = 0) -> Sequence[str]:
        """Run a test with every output at `level`, and return each chain's raw bits."""
        ...

    def return_delays(self) -> tuple[Sequence[float], float]:
        """Return each chain's return delay, and the shift clock's period, in ns."""
        ...

    def light_one(self) -> None:
        """Light one LED at the highest level."""

    def mean_ma(self, **keys: Any) -> float:
        """Return the mean current that this LED would have with these keys of display.toml."""
        ...

    def ask(self, name: str, words: str, *choices: str) -> str:
        """Ask the user for one of the choices, or for a number if there are none."""
        ...

    def require_revision(self, revision: int) -> None:
        """Skip the trial if the bitstream is older than this revision."""


@dataclass(frozen=True)
class TrialResult:
    """The result of a trial. `reading` is None if the trial was inconclusive."""

    reading: Any
    evidence: str
    keys: Mapping[str, Any] = field(default_factory=dict)  # the keys of [chain] that this reading needs


@dataclass(frozen=True)
class OpenPoint:
    """A question that a datasheet leaves open. `trial` answers it, or is the reason why none can."""

    name: str
    question: str
    trial: Callable[[Trial], TrialResult] | str
    harmless: bool = False  # the display works even with the wrong key


def _find_dao_edge(trial: Trial) -> TrialResult:
    """Find DAO's clock edge from the return delay.

    The falling edge adds half a period. A long wire can add as much, unless the clock is slow.
    """
    delays, period_ns = trial.return_delays()
    error_ns = period_ns / 8
    earliest, latest = f"{min(delays):g}", f"{max(delays):g}"
    span = earliest if earliest == latest else f"{earliest} to {latest}"
    evidence = f"the bits come back {span} ns into a clock of {period_ns:.0f} ns"
    if max(delays) + error_ns < period_ns / 2:
        return TrialResult("rising", f"{evidence}, before it falls", {"dao_edge": "rising"})
    if min(delays) - error_ns > _LONGEST_RETURN_NS:
        return TrialResult("falling", f"{evidence}, later than a wire explains", {"dao_edge": "falling"})
    return TrialResult(
        None, f"{evidence}, which either edge explains; a bitstream with clock_mhz = 1 would tell"
    )


DAO_EDGE = OpenPoint("dao_edge", "On which edge of the clock does DAO change, as strapped?", _find_dao_edge)

MODE_RESETS_GBC = OpenPoint(
    "mode_resets_gbc",
    "Does choosing the PWM clock reset GBC?",
    "GBC cannot be read back, and the controller writes it again before anything shines",
)
