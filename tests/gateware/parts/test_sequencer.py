"""The counters and timers, the sequencer, and the pin drivers."""

from dataclasses import replace

import pytest
from amaranth import Signal

from dmchain.chips.assembler.program import Do, Is, Job, Step
from dmchain.display import Timing
from dmchain.gateware.core.clock_divider import ClockDivider
from dmchain.gateware.core.drivers import LightDriver, RowDriver, ShiftDriver, Timer
from dmchain.gateware.core.sequencer import Cursor, Sequencer
from dmchain.gateware.lib.counter import Counter

from .harness import chain, clocked, run, waves


def test_a_counter_wraps_and_its_last_flag_is_two_cycles_late():
    counter = Counter(3, down=True)
    inputs = [(counter.step, "#_#_#_#_#__"), (counter.clear, "________#__")]
    assert waves(counter, inputs, counter.value, counter.last) == ["21100221122", "____##_____"]


def test_the_strobes_of_a_slow_beat():
    clock = ClockDivider(3)
    strobes = "decide", "advance", "middle", "quarter", "even"
    assert waves(clock, [(Signal(), "_" * 13)], *(clock.beat[name] for name in strobes)) == [
        "_#_____#_____",
        "__#_____#____",
        "_____#_____#_",
        "_#__#__#__#__",
        "_#_#_#_#_#_#_",
    ]


@pytest.mark.parametrize(
    ("every_cycle", "enable", "running", "wrapped"),
    [
        (True, "_____________", "__###________", "_____#_______"),
        (False, "_#_#__#___#_#", "__#########__", "___________##"),
    ],
)
def test_the_timer_runs_for_one_enable_more_than_its_duration(every_cycle, enable, running, wrapped):
    timer = Timer(2, every_cycle=every_cycle)
    inputs = [(timer.start, "_#_"), (timer.duration, "020"), (timer.enable, enable)]
    assert waves(timer, inputs, timer.running, timer.wrapped) == [running, wrapped]


def test_a_repeating_timer_stops_only_at_the_end_of_a_round():
    timer = Timer(2, every_cycle=False)
    inputs = [
        (timer.start, "#_"),
        (timer.duration, "1"),
        (timer.enable, "#_" * 8),
        (timer.repeat, "#######_"),
    ]
    assert waves(timer, inputs, timer.running, timer.remaining) == ["_############___", "0110033221100333"]


def test_the_cursor_steps_through_bits_then_positions_and_wraps():
    cursor = Cursor(chain("DM631"))

    async def bench(ctx):
        ctx.set(cursor.do.STEP, 1)
        return [(await ctx.tick().sample(cursor.at).until(cursor.beat.advance))[0] for _ in range(193)]

    seen = [
        (at.position, at.bit, at.first_bit, at.last_bit, at.last_position)
        for at in run(clocked(cursor), bench)
    ]
    frame = [(n, bit, bit == 11, bit == 0, n == 15) for n in range(16) for bit in range(11, -1, -1)]
    assert seen == [*frame, frame[0]]


def steps_taken(steps, inputs, beats, divider=1):
    """The step in each beat. `inputs` gives, for a beat, the ports to set as it begins."""
    program = replace(Timing(chain("DM13A")).program, steps=tuple(steps), doze_beats=5)
    sequencer = Sequencer(program)

    async def bench(ctx):
        seen = ""
        for beat in range(beats):
            for port, value in inputs(sequencer).get(beat, ()):
                ctx.set(port, value)
            pc, free = (
                await ctx.tick().sample(sequencer.pc, sequencer.jobs.ready).until(sequencer.beat.advance)
            )
            seen += "abcdefg"[pc] if free else "ABCDEFG"[pc]  # capitals while a job runs
        return seen

    return run(clocked(sequencer, divider), bench)


def goto(step, do=Do.NOTHING):
    return Step(Do.JUMP | Do.NOT | do, step)


@pytest.mark.parametrize("divider", [1, 2])
def test_a_step_takes_one_beat_unless_it_holds_and_jumps_follow_their_condition(divider):
    steps = [Step(Do.DONE), Step(Do.HOLD, 2), Step(Do.JUMP, 2, condition=Is.HIGH), goto(1)]

    def inputs(sequencer):
        return {9: [(sequencer.conditions.HIGH, 1)], 11: [(sequencer.conditions.HIGH, 0)]}

    assert steps_taken(steps, inputs, 14, divider) == "Abbbcdbbbcccdb"


def test_a_job_starts_at_step_0_pauses_while_stalled_and_goes_on_where_it_was_saved():
    job = [Step(Do.JUMP, 3, condition=Is.RESTART), goto(4, Do.SAVE), Step(Do.CLK), Step(Do.DONE)]
    refresh = [Step(Do.RESUME), goto(4)]

    def inputs(sequencer):
        jobs, stall = sequencer.jobs, sequencer.stall
        return {
            3: [(jobs.payload, Job.SMART), (jobs.valid, 1)],
            4: [(jobs.valid, 0)],
            6: [(stall, 1)],
            10: [(stall, 0)],
        }

    assert steps_taken(job + refresh, inputs, 16) == "ADeFEABEFEFECDef"


def test_a_doze_lasts_its_time_unless_it_is_woken():
    steps = [Step(Do.DONE), Step(Do.HOLD | Do.DOZE), goto(1)]
    # The job wakes the first doze. The second lasts its 5 beats, and two for the comparison.
    assert steps_taken(steps, lambda sequencer: {11: [(sequencer.wake, 1)]}, 16) == "Abcbbbbbbbcbbcbc"


def test_dai_and_lat_change_two_cycles_after_advance_and_the_clock_rises_in_mid_beat():
    driver = ShiftDriver(chain("DM13A"))
    inputs = [
        (driver.do.CLK, "_####_______"),  # `advance` is in cycles 2, 4, 6...
        (driver.do.LAT, "_______##___"),
        (driver.bits, "___##_______"),
    ]
    assert waves(clocked(driver), inputs, driver.pins.dai, driver.pins.clk, driver.pins.lat) == [
        "____##______",
        "_____#_#____",
        "__________##",
    ]


def test_an_en_pulse_lasts_its_operand_and_one_more_tick():
    display = chain("DM13H", depth=4)
    driver = LightDriver(display, Timing(display))
    inputs = [(driver.do.SHINE, "_##________"), (driver.operand, "4")]
    assert waves(clocked(driver), inputs, driver.busy, driver.pins.en_n) == ["___#####___", "####_____##"]


@pytest.mark.parametrize(
    ("select", "pin", "wave"),
    [("binary", "row", "00002222"), ("binary", "row_en", "______##"), ("one-hot", "row_lines", "00000044")],
)
def test_a_row_is_selected_by_its_action_and_enabled_by_its_mode(select, pin, wave):
    driver = RowDriver(chain("DM13H", scan_rows=3, row_select=select))
    inputs = [(driver.do.SELECT_ROW, "_##_____"), (driver.cursor.row, "2221"), (driver.mode.ROW, "_____#")]
    assert waves(clocked(driver), inputs, getattr(driver.pins, pin)) == [wave]
