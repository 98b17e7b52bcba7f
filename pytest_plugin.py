"""The pytest plug-in. Its fixture `dmchain_bench` opens benches that fail a test if a rule is broken.

pytest imports this module in every run, so the simulator is imported only when a bench is opened.
"""

import re
import shutil
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import pytest

from .errors import InputError

if TYPE_CHECKING:
    from .sim import Bench, Panel


@dataclass(frozen=True)
class _Opened:
    """A bench, the rules that it may break, and the path that its trace has once the test is over."""

    bench: "Bench"
    allow: frozenset[str]
    trace: Path | None

    def findings(self) -> list[Any]:
        return sorted([*self.bench.violations, *self.bench.warnings], key=lambda found: found.time_ns)

    def complaints(self) -> Iterator[str]:
        """The first finding of each rule that is not allowed."""
        findings = [found for found in self.findings() if found.rule not in self.allow]
        counts = Counter(found.rule for found in findings)
        for found in findings:
            if count := counts.pop(found.rule, 0):
                yield str(found)
                if count > 1:
                    yield f"  and at least {count - 1} more of {found.rule}"

    def unused_allowances(self) -> Iterator[str]:
        broken = {found.rule for found in self.findings()}
        for name in sorted(self.allow - broken):
            near = get_close_matches(name.lower(), broken - self.allow, n=1)
            cure = f"did you mean {near[0]!r}?" if near else "check its spelling, or take it out"
            yield f"allow has {name!r}, but no rule of that name was broken; {cure}"


class _Benches:
    """The benches of one test. Their traces are written in `scratch`, and moved to `folder` to be kept."""

    def __init__(self, test_id: str, scratch: Path, folder: Path, *, keeps_traces: bool) -> None:
        # The checksum parts tests whose names differ only in their file, their punctuation or their case.
        words = re.sub(r"[^\w-]+", "-", test_id.split("::", 1)[-1], flags=re.ASCII).strip("-")
        self._name = f"{words[:120]}-{zlib.crc32(test_id.encode()):08x}"
        self._scratch, self._folder = scratch, folder
        self._opened: list[_Opened] = []
        self._judged = 0
        self.keeps_traces = keeps_traces
        self.complaints = ""

    def open(self, design: Any, panel: "Panel", *, allow: Collection[str] = (), **options: Any) -> "Bench":
        from .sim import Bench

        __tracebackhide__ = True
        if isinstance(allow, str):
            raise InputError(f"allow is a string; give a list of rules, as in allow=[{allow!r}]")
        if not (isinstance(allow, Collection) and all(isinstance(rule, str) for rule in allow)):
            raise InputError(f"allow is {allow!r}; give a list of rules, as in allow=['short-frame']")
        name = f"{self._name}-{len(self._opened) + 1}.vcd"
        if "trace" in options:
            bench = Bench(design, panel, **options)
            trace = bench.trace.absolute() if bench.trace else None
        else:
            bench, trace = Bench(design, panel, trace=self._scratch / name, **options), self._folder / name
        self._opened.append(_Opened(bench, frozenset(allow), trace))
        return bench

    def judge(self) -> None:
        """Close the benches that have not been judged yet, and put what they found in `complaints`."""
        benches, self._judged = self._opened[self._judged :], len(self._opened)
        with ExitStack() as stack:
            for each in benches:
                stack.callback(each.bench.close)
        lines = [line for each in benches for line in each.complaints()]
        unused = [line for each in benches for line in each.unused_allowances()]
        self.complaints = "\n".join(lines + unused) if lines else ""
        for line in () if lines else unused:
            warnings.warn(line, pytest.PytestWarning, stacklevel=1)

    @property
    def traces(self) -> list[Path]:
        return [each.trace for each in self._opened if each.trace]

    def store_traces(self) -> None:
        """Keep or drop the traces. Those of an earlier run go, as they no longer show what the test does."""
        try:
            for path in self._scratch.iterdir():
                if self.keeps_traces:
                    self._folder.mkdir(parents=True, exist_ok=True)
                    shutil.move(path, self._folder / path.name)
                elif (earlier := self._folder / path.name).exists():
                    earlier.unlink()
        except OSError as error:
            cure = "give --dmchain-traces another folder"
            raise pytest.fail.Exception(
                f"cannot write {error.filename}: {error.strerror}; {cure}", False
            ) from None


_BENCHES = pytest.StashKey[_Benches]()


@pytest.fixture
def dmchain_bench(request: pytest.FixtureRequest) -> Iterator[Callable[..., "Bench"]]:
    """Opens a Bench, as ``dmchain_bench(design, panel, ..., allow=())``, and closes it when the test returns.

    A violation or a warning whose rule is not in `allow` fails the test. A failed test keeps its traces.
    """
    config = request.config
    folder = config.invocation_params.dir / config.option.dmchain_traces
    with TemporaryDirectory() as scratch:
        benches = _Benches(
            request.node.nodeid, Path(scratch), folder, keeps_traces=config.option.dmchain_keep
        )
        request.node.stash[_BENCHES] = benches
        yield benches.open
        try:
            benches.judge()  # any that the test never reached, or that a fixture opened after it
            benches.keeps_traces |= bool(benches.complaints)
        finally:
            benches.store_traces()
    for path in filter(Path.exists, benches.traces):
        request.node.user_properties.append(("dmchain_trace", str(path)))
    if benches.complaints:
        pytest.fail(benches.complaints, pytrace=False)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("dmchain")
    group.addoption(
        "--dmchain-traces", default="traces", metavar="DIR", help="The folder for traces (default: traces)."
    )
    group.addoption("--dmchain-keep", action="store_true", help="Keep the traces of passing tests too.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, Any, Any]:
    """Judge the benches as a part of the test. In the fixture's teardown, a failure would be an error."""
    __tracebackhide__ = True
    try:
        result = yield
    finally:
        if benches := item.stash.get(_BENCHES, None):
            benches.judge()
    if benches and benches.complaints:
        pytest.fail(benches.complaints, pytrace=False)
    return result


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """Name the traces in a failure. Findings come first, as they may explain a failed assertion."""
    report = yield
    benches = item.stash.get(_BENCHES, None)
    if not (benches and report.failed):
        return report
    benches.keeps_traces |= report.when != "teardown"
    traces = benches.traces if benches.keeps_traces else []
    words = "\n".join(filter(None, [benches.complaints, *(f"Trace: {path}" for path in traces)]))
    if words and not benches.complaints and (add_section := getattr(report.longrepr, "addsection", None)):
        add_section("dmchain", words)
    elif words:
        own = report.longreprtext.removeprefix(benches.complaints)
        report.longrepr = f"{words}\n\n{own}".strip()
    return report
