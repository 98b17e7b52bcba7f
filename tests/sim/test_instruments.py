"""Instruments see every change once, wherever the batches are cut."""

import pytest

from dmchain.sim.instruments.wires import PeriodMeter, Recorder


def test_an_instrument_sees_what_happens_while_it_is_attached(hand):
    bench = hand("DM137")
    bench.edges("CcCc.")
    bench.circuit.attach(recorder := Recorder(["clk"]))
    bench.edges("Cc.")
    bench.circuit.detach(recorder)
    bench.edges("CcCc.")
    bench.circuit.flush()
    times, values = recorder.take()["clk"]
    assert (values.tolist(), times[1] - times[0]) == ([1, 0], 40)


@pytest.mark.parametrize("cut_everywhere", [False, True])
def test_what_is_found_does_not_depend_on_the_batches(hand, cut_everywhere):
    bench = hand("DM137", record=True)
    bench.move(en_n=1)
    bench.show(0b100)
    bench.exposure()
    bench.pin_changes()
    bench.circuit.attach(period := PeriodMeter("clk"))
    moves = [{"en_n": 0}, {"clk": 1}, {"lat": 1}, {"clk": 0}, {"en_n": 1}, {"clk": 1}, {"clk": 0}, {"lat": 0}]
    bench.move(dai=0)
    for levels in moves:
        bench.move(**levels)
        if cut_everywhere:
            bench.circuit.flush()
    assert [violation.rule for violation in bench.violations] == ["unknown-command"]
    assert period.shortest == 4 * bench.circuit.cycle
    assert bench.pin_changes()["clk"].values.tolist() == [1, 0, 1, 0]
    assert bench.exposure().lit_s.sum() == pytest.approx(160e-9)


@pytest.mark.parametrize(
    ("error", "kept"),
    [(AssertionError, True), (pytest.fail.Exception, True), (KeyboardInterrupt, False), (SystemExit, False)],
)
def test_a_failure_keeps_the_trace_and_an_interrupt_drops_it(hand, tmp_path, error, kept):
    bench = hand("DM137", trace=tmp_path / "trace.vcd")
    bench.edges("CLcl")
    with pytest.raises(error), bench:
        raise error
    assert sorted(path.name for path in tmp_path.iterdir()) == ["trace.gtkw", "trace.vcd"] * kept
    assert [violation.rule for violation in bench.violations] == ["unknown-command"]


@pytest.mark.parametrize("pulses", [1, 600], ids=["at the end", "on the way"])
def test_a_trace_that_does_not_fit_is_named_and_the_earlier_one_stays(hand, tmp_path, size_limit, pulses):
    for name in "trace.vcd", "trace.gtkw":
        (tmp_path / name).write_text("earlier")
    bench = hand("DM137", trace=tmp_path / "trace.vcd")
    bench.edges("Cc" * pulses)
    with pytest.raises(OSError, match=r"trace\.vcd: File too large"), size_limit(500), bench:
        bench.circuit.flush()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 2


def test_rules_apply_again_after_an_excuse(hand):
    bench = hand("DM137")
    with bench.instruments.waived():
        bench.edges("CLcl")
    assert bench.violations == []
    bench.edges("CLcl")
    assert len(bench.violations) == 1
