"""The bring-up procedure: the order of its steps, and its report."""

import json
import os
import platform
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict, fields, is_dataclass
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ....chips import Chip
from ....chips.families.points import TrialResult, TrialSkipped
from ....display import Display, Timing
from ....errors import DmchainError, InputError
from ....files import replacing
from ....protocol.messages import identity
from ...link.client import Port
from . import chains, patterns
from .context import Answerer, StepContext, StepFailed, as_toml
from .device_under_test import DeviceUnderTest, WrongBitstream
from .methods import MethodSteps

_LINK_CAUSES = (
    "The board is not flashed, or was flashed with another link or baud.",
    "The port is another device's, or the other of the board's two.",
    "The cable is loose, or the board resets when the LEDs draw current.",
)


class Bringup:
    """One bring-up of a display.

    `tell` receives each step's report entry when the step ends. With no `answerer`, no question is asked.
    """

    def __init__(
        self, display: Display, answerer: Answerer | None, tell: Callable[[dict[str, Any]], None]
    ) -> None:
        self._display, self._answerer, self._tell = display, answerer, tell
        timing, unreached = Timing(display), TrialResult(None, "the run ended before this point")
        self._methods = timing.program.methods
        self.report: dict[str, Any] = {
            "result": "interrupted",
            "time": datetime.now().astimezone().isoformat(timespec="seconds"),
            "versions": {
                "dmchain": version("dmchain"),
                "python": platform.python_version(),
                "system": platform.platform(),
            },
            "description": display,
            "clock_hz": timing.clock_hz,
            "identity": None,
            "steps": [],
            "chains": [],
            "open_points": {p.name: chains.entry(p, unreached, {}) for p in chains.points_of(display)},
            "answers": [],
            "diagnoses": [],
        }

    def run(self, port: str | os.PathLike[str] | Port, path: Path) -> bool:
        """Run the steps, write the report to `path`, and return whether no step failed.

        The report is always written, unless the port cannot be opened.
        """
        with ExitStack() as ending:
            ending.callback(self._write, path)
            try:
                self._run_steps(port, ending)
            except InputError:
                ending.pop_all()
                raise
            except StepFailed:
                self.report["result"] = "failed"
                return False
            self.report["result"] = "passed"
            return True

    def _run_steps(self, port: str | os.PathLike[str] | Port, ending: ExitStack) -> None:
        try:
            device = DeviceUnderTest(self._display, port)
        except InputError:
            raise
        except WrongBitstream as error:
            self._record("link", "passed", "the board answers")
            raise self._fail(
                "identity", StepFailed(str(error), "The file has changed since `flash`.")
            ) from None
        except DmchainError as error:
            raise self._fail("link", StepFailed(str(error), *_LINK_CAUSES)) from None
        ending.callback(device.close, wait=False)
        ending.callback(_leave, device)
        self._record("link", "passed", "the board answers")

        context = StepContext(device, self._answerer, self.report)
        self.report["clock_hz"] = context.timing.clock_hz
        self._step("identity", partial(_identify, context))
        for step in (
            *(chains.length, chains.return_delay, chains.bit_errors, chains.open_points),
            *(patterns.colors, patterns.layout, patterns.gbc),
        ):
            self._step(step.__name__.replace("_", " "), partial(step, context))
        if not self._methods:
            self._step("diagnosis", partial(_no_methods, context))
            return
        methods = MethodSteps(context)
        for method in self._methods:
            self._step(f"{method}, whole", partial(methods.whole, method))
        self._step("one LED out", methods.take_out)
        for method in self._methods:
            self._step(f"{method}, one LED out", partial(methods.finds, method))

    def _step(self, name: str, step: Callable[[], str]) -> None:
        try:
            self._record(name, "passed", step())
        except TrialSkipped as reason:
            self._record(name, "skipped", str(reason))
        except StepFailed as failure:
            raise self._fail(name, failure) from None
        except DmchainError as error:
            raise self._fail(name, StepFailed(str(error), _LINK_CAUSES[-1])) from None

    def _fail(self, name: str, failure: StepFailed) -> StepFailed:
        self._record(name, "failed", str(failure), causes=list(failure.causes), set=as_toml(failure.keys))
        return failure

    def _record(self, name: str, result: str, detail: str, **more: list[str]) -> None:
        self.report["steps"].append(entry := {"name": name, "result": result, "detail": detail} | more)
        self._tell(entry)

    def _write(self, path: Path) -> None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(self.report, indent=2, default=_plain) + "\n", encoding="utf-8")


def _identify(context: StepContext) -> str:
    status, display = asdict(context.device.identify()), context.display
    context.report["identity"] = {key: status[key] for key in (*identity(display), "revision")}
    context.device.prepare()
    return f"built for {display.chains_in_words}, as described"


def _no_methods(context: StepContext) -> str:
    context.require_readback()
    raise TrialSkipped("this display has no method of diagnosis")


def _leave(device: DeviceUnderTest) -> None:
    with suppress(DmchainError):  # a board that has stopped answering has already failed a step
        device.leave()


def _plain(value: Any) -> Any:
    if isinstance(value, Chip):
        return value.name
    return {f.name: getattr(value, f.name) for f in fields(value)} if is_dataclass(value) else str(value)
