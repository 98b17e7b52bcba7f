"""An engine whose fast path does not fit what is installed takes its plain path, and says so."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import amaranth
import pytest
from amaranth import Module, Signal

from dmchain.display import Display
from dmchain.errors import DmchainError
from dmchain.host.client import Client
from dmchain.sim import Bench, Panel, Simulation, engines
from dmchain.sim.engines import base as plain
from dmchain.sim.engines import scheduler, selftest, verilator
from dmchain.sim.engines.kernel import PlainKernel

# The display of test_engines.py, whose compile is then shared.
SIGN = dict(chip="DM137", length=2, width=5, height=2, baud=6_000_000, dao_edge="falling")
LEVELS = [1, 1, 0, 1] * 8

PROGRAM = f"""
import sys
from dmchain.display import Display
from dmchain.host.client import Client
from dmchain.sim import Simulation

display = Display(**{SIGN})
for engine in sys.argv[1:]:
    with Simulation(display, engine=engine) as sim:
        Client(display, sim.port).send_levels({LEVELS})
        assert sim.measure().levels.tolist() == {LEVELS}
        print(engine, "plain" if sim.circuit.engine.plain else "fast")
"""

# Names that are imported, read, and overridden. To lose one of the last raises nothing.
PRIVATE = """
_FragmentCompiler _PyEngineState _PyMemoryState TestbenchContext eval_assign eval_value _pyrtl _StatementList
slots pending curr commit step_design get_value set_value _lhs_signals _read_ports _transparent_for
add_signal_waker add_memory_waker get_signal get_memory
""".split()


@pytest.fixture(autouse=True)
def fresh(monkeypatch):
    monkeypatch.delenv("DMCHAIN_PLAIN", raising=False)
    monkeypatch.setattr(engines, "_libraries", {})
    plain.note_fallback.cache_clear()


def show(engine):
    """Shows a picture, and returns whether that took the plain path."""
    display = Display(**SIGN)
    with Simulation(display, engine=engine) as sim:
        Client(display, sim.port).send_levels(LEVELS)
        assert sim.measure().levels.tolist() == LEVELS
        return sim.circuit.engine.plain


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.parametrize("name", PRIVATE)
@pytest.mark.slow
def test_both_engines_simulate_on_an_amaranth_without_a_private_name(tmp_path, name):
    copy = shutil.copytree(Path(amaranth.__file__).parent, tmp_path / "amaranth")
    for path in copy.rglob("*.py"):
        renamed, count = re.subn(rf"\b{name}\b", f"{name}_renamed", path.read_text(encoding="utf-8"))
        if count:
            path.write_text(renamed, encoding="utf-8")
        if path.stem == name:
            path.rename(path.with_stem(f"{name}_renamed"))
    (tmp_path / "dmchain").symlink_to(Path(__file__).parents[2])

    command = [sys.executable, "-P", "-c", PROGRAM, "amaranth", "verilator"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.stdout == "amaranth plain\nverilator fast\n", result.stderr
    assert re.fullmatch(r"note: .* installed Amaranth .* plain path is used.*\n", result.stderr)


def test_the_self_test_catches_a_scheduler_that_raises_nothing_but_is_wrong(monkeypatch, capsys):
    self_test = selftest.fastest_kernel.__wrapped__
    assert self_test() is scheduler.Scheduler and capsys.readouterr().err == ""
    monkeypatch.delattr(scheduler._Slots, "add_memory_waker")
    assert self_test() is PlainKernel and "wrong values" in capsys.readouterr().err


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.slow
def test_another_verilator_takes_the_plain_path_with_a_note(monkeypatch, capsys):
    monkeypatch.setattr(verilator, "SERIES", "5.4")  # which 5.48 only begins with
    assert engines.choose_engine("auto", 768) == "verilator"
    assert show("verilator")
    assert re.fullmatch(r"note: .* Verilator 5.* written for 5.4\).*plain path.*\n", capsys.readouterr().err)


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.slow
def test_a_verilator_without_a_private_name_takes_the_plain_path(monkeypatch, capsys):
    source = verilator._source
    monkeypatch.setattr(
        verilator, "_source", lambda name: source(name).replace("___024root___eval(", "_gone(")
    )
    assert show("verilator")
    assert "did not compile" in capsys.readouterr().err


@pytest.mark.usefixtures("needs_verilator")
@pytest.mark.slow
def test_a_compiler_that_fails_on_both_paths_is_an_error_with_no_note(monkeypatch, capsys):
    monkeypatch.setenv("CXX", "false")
    with pytest.raises(DmchainError, match="false failed"):
        show("verilator")
    assert capsys.readouterr().err == ""


def test_a_plain_bench_sets_and_gets_signals_and_outlives_a_mistake(monkeypatch, capsys):
    monkeypatch.setenv("DMCHAIN_PLAIN", "1")
    m, step, count = Module(), Signal(4), Signal(8)
    m.d.sync += count.eq(count + step)
    pins = {name: Signal(name=name) for name in ("clk", "lat", "dai")}
    with Bench(m, Panel("DM13A"), clock_hz=1e6, pins=pins) as bench:
        assert bench.circuit.engine.plain
        with pytest.raises(TypeError):
            bench.get("no signal")
        bench.set(step, 3)
        bench.run_cycles(5)
        assert bench.get(count) == 15
    assert capsys.readouterr().err == ""
