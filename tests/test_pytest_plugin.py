"""The fixture `dmchain_bench`, as a user's own tests meet it."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import dmchain.sim  # noqa: F401  pytester unloads what a run imports, and NumPy cannot be loaded twice

pytest_plugins = "pytester"

CONFTEST = """
import pytest
from amaranth import Module, Signal

from dmchain.sim import Panel

@pytest.fixture
def send(dmchain_bench):
    '''Opens a bench, and sends a DM13A a frame of `bits` whose clock pulses are `high_ns` long.'''

    def send(bits=16, high_ns=50, **options):
        design, pins = Module(), {name: Signal(name=name) for name in ("clk", "lat", "dai")}
        design.d.sync += Signal().eq(1)
        bench = dmchain_bench(design, Panel("DM13A", length=1), clock_hz=100e6, pins=pins, **options)
        for pin, ns in [("clk", high_ns)] * bits + [("lat", 50)]:
            for level, cycles in (0, 5), (1, ns // 10), (0, 5):
                bench.set(pins[pin], level)
                bench.run_cycles(cycles)
        return bench

    return send
"""
SHORT_PULSE = "clock-high: 10 ns, and must be at least 15"


@pytest.fixture
def run(pytester, monkeypatch):
    """Runs a file of tests. Returns the reports of those that did not pass."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makeconftest(CONFTEST)

    def run(source, *flags):
        pytester.makepyfile(test_mine=f"import pytest\n{source}")
        recorder = pytester.inline_run("-p", "dmchain.pytest_plugin", "--junitxml=junit.xml", *flags)
        reports = recorder.getreports("pytest_runtest_logreport")
        assert reports
        return [report for report in reports if not report.passed]

    return run


def first_line(report):
    assert (report.when, report.outcome) == ("call", "failed")
    return report.longreprtext.splitlines()[0]


def traces_in(text):
    return [Path(line[7:]) for line in text.splitlines() if line.startswith("Trace: ")]


@pytest.mark.parametrize(
    "source",
    [
        "def test(send): send(high_ns=10)",
        "def test(send): send(high_ns=10).close()",
        "def test(send):\n with send(high_ns=10): pass",
        "def test(send): send(); send(high_ns=10); send()",
        "def test(send): send(high_ns=10, allow=['clock-high']); send(high_ns=10)",
        "def test(send): send(high_ns=10, allow=['short-frame'])",
        "def test(send): send(high_ns=10, trace=None)",
        "@pytest.fixture\ndef bench(send):\n with send(high_ns=10) as b: yield b\ndef test(bench): pass",
    ],
)
@pytest.mark.slow
def test_a_violation_fails_a_test_that_never_looked(run, source):
    [report] = run(source)
    assert first_line(report).startswith("at ") and SHORT_PULSE in first_line(report)


def test_a_warning_fails_the_test_and_the_earliest_finding_comes_first(run):
    short, both = run("def test_a(send): send(bits=15)\ndef test_b(send): send(bits=15, high_ns=10)")
    assert "short-frame" in first_line(short)
    assert SHORT_PULSE in first_line(both)
    assert both.longreprtext.count(SHORT_PULSE) == 1
    assert "14 more of clock-high" in both.longreprtext and "short-frame" in both.longreprtext


def test_allowed_rules_pass(run):
    assert run("def test(send): send(15, 10, allow={'short-frame', 'clock-high'})", "-Werror:allow has") == []


def test_a_finding_comes_before_the_assertion_that_it_explains(run):
    [report] = run("def test(send): send(high_ns=10); assert 6 * 7 == 41")
    assert SHORT_PULSE in first_line(report) and "== 41" in report.longreprtext


def test_an_expected_failure_counts_as_one(run, pytester):
    [report] = run("@pytest.mark.xfail(strict=True)\ndef test(send): send(high_ns=10)")
    assert report.skipped and not (pytester.path / "traces").exists()


def test_a_bench_that_a_teardown_opens_is_judged_too(run):
    [report] = run("@pytest.fixture\ndef late(send): yield; send(high_ns=10)\ndef test(late): pass")
    assert report.failed and SHORT_PULSE in report.longreprtext
    assert traces_in(report.longreprtext)[0].exists()


@pytest.mark.parametrize(
    "source",
    [
        "def test(send): send(); send(high_ns=10)",
        "def test(send): send(); send(); assert False",
        "def test(send, monkeypatch, tmp_path): monkeypatch.chdir(tmp_path); send(); send(); 1 / 0",
        "@pytest.fixture\ndef broken(send): send(); send(); 1 / 0\ndef test(broken): pass",
    ],
)
@pytest.mark.slow
def test_a_failure_and_the_junit_file_name_each_trace(run, pytester, source):
    [report] = run(source, "--dmchain-traces=out/waves")
    traces = traces_in(report.longreprtext)
    assert traces == sorted(pytester.path.glob("out/waves/*.vcd")) and len(traces) == 2
    assert all("$enddefinitions" in path.read_text() for path in traces)
    junit = ElementTree.parse(pytester.path / "junit.xml")
    assert [Path(each.get("value")) for each in junit.iterfind(".//*[@name='dmchain_trace']")] == traces


@pytest.mark.slow
def test_a_passing_test_leaves_a_trace_only_when_asked(run, pytester):
    assert run("def test(send): send()") == []
    assert not (pytester.path / "traces").exists()
    assert run("def test(send): send()", "--dmchain-keep") == []
    assert len(list(pytester.path.glob("traces/*.vcd"))) == 1
    assert run("def test(send): send(); send(trace='mine.vcd')") == []
    assert list(pytester.path.rglob("*.vcd")) == [pytester.path / "mine.vcd"]


def test_a_trace_of_the_users_own_is_named_in_the_failure(run, pytester):
    [report] = run("def test(send): send(high_ns=10, trace='mine.vcd')")
    assert traces_in(report.longreprtext) == [pytester.path / "mine.vcd"]


def test_a_folder_that_cannot_be_made_is_named_with_its_cure(run):
    [report] = run("def test(send): send()", "--dmchain-keep", "--dmchain-traces=conftest.py/x")
    assert "conftest.py/x" in report.longreprtext and "give --dmchain-traces" in report.longreprtext


@pytest.mark.parametrize("allow", ["'clock-high'", "None", "[1]"])
def test_allow_must_be_a_list_of_names(run, allow):
    [report] = run(f"def test(send): send(allow={allow})")
    assert "give a list of rules" in report.longrepr.reprcrash.message


def test_a_misspelt_rule_is_pointed_out(run):
    [report] = run("def test(send): send(high_ns=10, allow=['clock_high'])")
    assert "did you mean 'clock-high'?" in report.longreprtext
    [report] = run("def test(send): send(allow=['clock_high'])", "-Werror:allow has")
    assert "allow has 'clock_high', but no rule of that name was broken" in report.longreprtext


@pytest.mark.slow
def test_under_xdist_tests_of_like_names_fail_with_a_trace_each(run, pytester):
    pytester.makepyfile("import pytest\n@pytest.mark.parametrize('n', '+-')\ndef test(send, n): send(16, 10)")
    flags = "-p", "dmchain.pytest_plugin", "-p", "xdist.plugin", "-n1", "--junitxml=junit.xml"
    pytester.runpytest(*flags).assert_outcomes(failed=2)
    failures = list(ElementTree.parse(pytester.path / "junit.xml").iter("failure"))
    assert all(SHORT_PULSE in failure.get("message").splitlines()[0] for failure in failures)
    assert len({path for each in failures for path in traces_in(each.text) if path.exists()}) == 2


def test_the_plug_in_imports_nothing_heavy():
    program = "import sys, dmchain.pytest_plugin; print(*{'amaranth', 'numpy', 'pytest'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", program], text=True) == "pytest\n"
