"""The bring-up steps that try every method of diagnosis: on an intact display, and with one LED removed."""

from collections.abc import Iterator

from ....chips import Method
from ....chips.families.points import TrialSkipped
from ..faults import Diagnosis, Fault, reads_as
from .context import StepContext, StepFailed

_CAUSES = {
    "open": "An LED is missing or badly soldered, or its supply is too low."
    " With scanned rows, row_settle_ns may be too short.",
    "short": "An LED is bridged, or the LEDs' supply is too high for the short test: see `dmchain check`.",
    "gnd": "An output is bridged to ground.",
    "hot": "A chip is hot, or ALARM has no pull-up.",
    "shutdown": "A chip has shut down: lower the current or the LEDs' supply.",
}
_WIRE = "A wire fails only at times, or when the LEDs draw current: check ALARM, the ground and the supply."


class MethodSteps:
    """The two steps for each method of diagnosis, and the results that they share.

    In an unattended run, one round of diagnoses serves both steps. A faulty pixel counts as the removed LED.
    """

    def __init__(self, context: StepContext) -> None:
        self._context = context
        self._found: dict[Method, Diagnosis] = {}  # the latest diagnosis by each method
        self._out: list[Fault] = []  # the faults that every method must find

    def whole(self, method: Method) -> str:
        diagnosis = self._run(method, "the whole display")
        if diagnosis.faults and not self._context.attended and _is_one_pixel(diagnosis.faults):
            raise TrialSkipped(f"the display is not whole: {diagnosis.faults[0]}")
        if diagnosis.faults:
            raise _failure(diagnosis.faults)
        wired = self._context.wired
        if not (tested := int((diagnosis.tested["open"] & wired).sum())):
            raise TrialSkipped("this method can test none of this display's LEDs")
        return f"no fault in {tested} of {wired.sum()} LEDs"

    def take_out(self) -> str:
        context = self._context
        if context.attended:
            words = "Switch the display's supply off, take one LED out or disconnect it, and switch on again."
            context.ask("take_out", words, "done")
            context.device.reconnect()
            context.device.prepare()
            for method in context.methods:
                self._run(method, "one LED out")
        rounds = [diagnosis.faults for diagnosis in self._found.values() if diagnosis.faults]
        if not rounds and not context.attended:
            raise TrialSkipped("no LED fault was found, so it is not confirmed that the methods find one")
        if not rounds:
            raise StepFailed(
                "no method finds the LED that is out",
                "Something else still feeds that output, or the chips are a variant without tests.",
                "The chips report otherwise than their datasheet was read: the raw bits are in the report.",
            )
        if not _is_one_pixel(faults := rounds[0]):
            raise _failure(faults)
        if context.attended:
            where = f"pixel {faults[0].x}, {faults[0].y} (from 0, 0 at the top left)"
            words = f"Did you take out {'+'.join(str(fault.color) for fault in faults)} of {where}?"
            if context.ask("found", words, "yes", "no") == "no":
                raise StepFailed(
                    f"another LED is blamed: {faults[0]}",
                    "The layout is wrong there.",
                    "The results come out in another order than was assumed: the raw bits are in the report.",
                )
        self._out = faults
        return "; ".join(map(str, faults))

    def finds(self, method: Method) -> str:
        if not self._out:
            raise TrialSkipped("no LED is known to be out")
        diagnosis = self._found[method]
        expected = set(self._testable_places(diagnosis))
        if set(map(_place, diagnosis.faults)) != expected:
            raise StepFailed(
                f"the methods disagree: {method} finds {'; '.join(map(str, diagnosis.faults)) or 'nothing'}",
                "ALARM is not wired, or does not follow the outputs as was inferred."
                if method.by_alarm
                else "The outputs settle too slowly for it: lower clock_mhz, or raise row_settle_ns.",
                "The contact comes and goes.",
            )
        if not expected:
            raise TrialSkipped("this method cannot test that LED for that fault")
        return "finds that LED and no other"

    def _testable_places(self, diagnosis: Diagnosis) -> Iterator[tuple[int | None, ...]]:
        for fault in self._out:
            tested = diagnosis.tested.get(reads_as(fault.kind, diagnosis.tested))
            if tested is not None and tested[self._context.display.output_numbers[_place(fault)]]:
                yield _place(fault)

    def _run(self, method: Method, purpose: str) -> Diagnosis:
        context = self._context
        context.device.light_fully(context.wired & method.live)
        self._found[method] = context.diagnose(method, purpose)
        context.device.light(0)
        return self._found[method]


def _place(fault: Fault) -> tuple[int | None, ...]:
    return fault.row, fault.chain, fault.chip, fault.output


def _is_one_pixel(faults: list[Fault]) -> bool:
    """Whether all the faults are in one pixel, whose LEDs may share a package."""
    return len({(fault.x, fault.y) for fault in faults}) == 1 and faults[0].x is not None


def _failure(faults: list[Fault]) -> StepFailed:
    more = f"; and {len(faults) - 3} more" if len(faults) > 3 else ""
    causes = dict.fromkeys(_CAUSES.get(fault.kind, _WIRE) for fault in faults)
    return StepFailed("; ".join(map(str, faults[:3])) + more, *causes)
