"""Does the testbench catch a broken driver, and say why? `python benchmarks/planted.py [WORD ...]`

Each mistake is planted in one of the right drivers of drivers.py, and one plain test judges them all. Every
mistake must fail, and for nine in ten the first line of the failure must name the cause. The words that
count as naming it were chosen with each mistake, from the mistake and not from the message.
With WORDs, only the drivers and mistakes whose titles hold one of them are run.
"""

import random
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from amaranth import Cat, ClockDomain, ClockSignal, Const, Module, Signal, Value
from drivers import (
    DM13H,
    DM133,
    DM137,
    DM631,
    DM634,
    JOBS,
    RIGHT,
    Driver,
    External,
    Forwarded,
    Smart,
    edges,
    hold,
)

from dmchain.sim import Bench, Panel

OPEN_CHIP, OPEN_OUTPUT = 1, 3
OPEN = 16 * OPEN_CHIP + OPEN_OUTPUT


def plain_test(driver: Driver, jobs: Sequence[str] = ("set_up", "frame", "frame", "test")) -> None:
    """Set the chips up, show two random frames, and find an open LED."""
    rng = random.Random(1)
    gbc = rng.sample(range(2**driver.gbc_bits), driver.length) if driver.gbc_bits else []
    panel = Panel(driver.chip, driver.length)
    with Bench(driver, panel, clock_hz=driver.clock_hz, pins=driver.pins, seed=1) as bench:
        for signal, code in zip(driver.gbc, gbc, strict=False):
            bench.set(signal, code)
        for job in jobs:
            levels = [rng.getrandbits(driver.bits) for _ in driver.levels]
            if job == "test":
                bench.inject(f"open:0:{OPEN_CHIP}:{OPEN_OUTPUT}")
                levels[OPEN] |= 1
            for signal, level in zip(driver.levels, levels, strict=True):
                bench.set(signal, level)
            run(bench, driver, job)

            assert not bench.violations, bench.violations[0]
            assert not bench.warnings, bench.warnings[0]
            if gbc:
                bench.expect(gbc=[gbc])
            if job != "set_up":
                bench.expect(levels=levels)
                bench.expect(returned=[int(bit) for bit in f"{bench.get(driver.returned):0{driver.size}b}"])
            # These messages are blank, so that the test itself never names a cause.
            assert bench.pwm_clock == getattr(driver, "pwm_clock", None), ""
            assert driver.chip != "DM13H" or not any(bench.status("sleep")[0]), ""
            if job == "test" and driver.chip == "DM133":
                assert bench.get(driver.alarm), ""
            elif job == "test":
                bench.expect(returned=report(driver))


def run(bench: Bench, driver: Driver, job: str) -> None:
    bench.set(driver.job, JOBS.index(job))
    bench.set(driver.start, 1)
    bench.run_cycles(2)
    bench.set(driver.start, 0)
    while bench.get(driver.busy):
        bench.run_cycles(100)


def report(driver: Driver) -> list[int]:
    """The bits that the datasheet promises after a test, first bit first. The result is an output's LSB."""
    good = int(driver.chip != "DM13H")
    return [good ^ (bit == OPEN * driver.bits) for bit in reversed(range(driver.size))]


class Mistake(NamedTuple):
    kind: str
    title: str
    driver: type[Driver]
    words: Sequence[str]
    """Regular expressions. A line that names the cause matches them all."""

    def named_by(self, line: str) -> bool:
        return "no known mistake" not in line and all(
            re.search(word, line, re.IGNORECASE) for word in self.words
        )


MISTAKES: list[Mistake] = []


def planter(kind: str) -> Callable[..., None]:
    def plant(right: type[Driver], what: str, *words: str, **overrides: Any) -> None:
        assert all(hasattr(right, name) for name in overrides)
        MISTAKES.append(Mistake(kind, f"{right.__name__}: {what}", type("Wrong", (right,), overrides), words))

    return plant


frames, gbc, modes, detection, timing = map(planter, ("frames", "gbc", "modes", "detection", "timing"))


def split(value: Value, bits: int) -> list[Value]:
    return [value[start : start + bits] for start in range(0, len(value), bits)]


def swapped(value: Value, bits: int) -> Value:
    """`value`, with its groups of `bits` in the opposite order."""
    return Cat(split(value, bits)[::-1])


def repinned(right: type[Driver], **pins: Callable[[Any, Module], Value]) -> Callable[..., dict[str, Value]]:
    """A `drive` method that drives some pins in another way."""
    return lambda d, m: right.drive(d, m) | {name: pin(d, m) for name, pin in pins.items()}


def delayed(m: Module, value: Value, cycles: int = 1, domain: str = "sync") -> Value:
    for _ in range(cycles):
        value, before = Signal(), value
        m.d[domain] += value.eq(before)
    return value


def on_falling_edge(m: Module, value: Value) -> Value:
    m.domains.late = ClockDomain(clk_edge="neg", local=True)
    m.d.comb += ClockSignal("late").eq(ClockSignal())
    return delayed(m, value, domain="late")


def number(n: int) -> str:
    names = {1: "|one|once", 2: "|two|twice", 3: "|three", 4: "|four", 5: "|five"}
    return rf"\b({n}{names.get(n, '')})\b"


SHIFTED = "shifted|late|early|too many|extra"
BIT_ORDER = "bit.order|LSB first|bits.* (reversed|order)"
OUTPUT_ORDER = "output.order|OUT0 first|outputs.* (reversed|order)"
CHIP_ORDER = "chip.order|chips.* (reversed|order|swapped)|near(est)? chip first"
BYTE_ORDER = "byte"
INVERTED = "inverted"
NO_LATCH = "never.latched|not latched|no latch|no LAT"
SETTINGS = "settings|GBC"
DARK = "dark|outputs? .*off|EN (is |was )?high|disabled"
TOO_FAST = "clock-(period|high|low)"
DAI_EDGE = "dai-(setup|hold)"
LAT_EDGE = "lat-(setup|hold)"
TOO_SOON = "detection-time|too soon|too early|wait|respon"
OS_EDGE = r"smart|\bOS\b"

# fmt: off
frames(DM634, "latches one clock early", "511", "512", image=lambda d: Cat(d.levels)[1:])
frames(DM137, "latches one clock early", "31", "32", image=lambda d: Cat(d.levels)[1:])
frames(DM634, "gives one clock too many", SHIFTED, number(1), image=lambda d: Cat(0, d.levels))
frames(DM13H, "gives one clock too many", SHIFTED, number(1), image=lambda d: Cat(0, d.levels))
frames(DM133, "drops the first bit, and pads the end", SHIFTED, number(1), image=lambda d: Cat(0, d.levels)[:-1])
frames(DM631, "has two registers more on DAI than on the clock", SHIFTED, number(1), drive=repinned(DM631, dai=lambda d, m: delayed(m, d.word[-1], 2)))
frames(DM634, "sends each level LSB first", BIT_ORDER, image=lambda d: Cat(level[::-1] for level in d.levels))
frames(DM631, "sends the whole frame LSB first", "revers|backwards|LSB first", image=lambda d: Cat(d.levels)[::-1])
frames(DM137, "sends the whole frame LSB first", "revers|backwards|LSB first", image=lambda d: Cat(d.levels)[::-1])
frames(DM634, "sends OUT0 first", OUTPUT_ORDER, image=lambda d: Cat(swapped(chip, 16) for chip in split(Cat(d.levels), 256)))
frames(DM133, "sends OUT0 first", f"{OUTPUT_ORDER}|{BIT_ORDER}", image=lambda d: Cat(chip[::-1] for chip in split(Cat(d.levels), 16)))
frames(DM631, "sends its array from index 0", OUTPUT_ORDER, image=lambda d: Cat(d.levels[::-1]))
frames(DM634, "sends the nearest chip first", CHIP_ORDER, image=lambda d: swapped(Cat(d.levels), 256))
frames(DM13H, "sends the nearest of three chips first", CHIP_ORDER, length=3, image=lambda d: swapped(Cat(d.levels), 16))
frames(DM634, "sends each level's low byte first", BYTE_ORDER, image=lambda d: Cat(swapped(level, 8) for level in d.levels))
frames(DM137, "sends each chip's low byte first", BYTE_ORDER, image=lambda d: Cat(swapped(chip, 8) for chip in split(Cat(d.levels), 16)))
frames(DM634, "sends each byte LSB first", BIT_ORDER, "byte", image=lambda d: Cat(byte[::-1] for byte in split(Cat(d.levels), 8)))
frames(DM137, "takes the outputs for active low", INVERTED, image=lambda d: ~Cat(d.levels))
frames(DM631, "has an inverting buffer on DAI", INVERTED, drive=repinned(DM631, dai=lambda d, m: ~d.word[-1]))
frames(DM631, "never latches", NO_LATCH, latch=lambda d: [])
frames(DM137, "never latches", NO_LATCH, latch=lambda d: [])
frames(DM13H, "latches before the shift, not after it", f"{NO_LATCH}|before the|short-frame", frame=lambda d: [*d.latch(), d.image(), *d.enable()])
frames(DM634, "latches after each chip", "256", "512", frame=lambda d: [step for chip in split(d.image(), 256)[::-1] for step in (chip, *d.latch())])
frames(DM137, "latches after each byte", number(8), "32", frame=lambda d: [step for byte in split(d.image(), 8)[::-1] for step in (byte, *d.latch())])
frames(DM133, "sends one chip's data to two", "16", "32", image=lambda d: Cat(d.levels[:16]))
frames(DM634, "sends 12 bits a level, as for DM631", "384", "512", image=lambda d: Cat(level[4:] for level in d.levels))
frames(DM631, "sends 16 bits a level, as for DM634", "512|16 bits", "384|12 bits", image=lambda d: Cat(Cat(level, Const(0, 4)) for level in d.levels))
frames(DM631, "pulses LAT twice", "twice|second|again|short-frame", latch=lambda d: edges("L l L l"))
frames(DM631, "holds LAT high between frames, as its pin table says", r"LAT.*(high|inverted|polarity)", drive=repinned(DM631, lat=lambda d, m: ~d.lat))
frames(DM13H, "latches while the last clock is high", "LAT", "clock.*high|high.*clock|with the clock", frame=lambda d: [d.image(), *edges("C L l c"), *d.enable()])
frames(DM137, "leaves DAI unconnected", "DAI|all (0|zero)|every.* 0", drive=repinned(DM137, dai=lambda d, m: Const(0)))
frames(DM137, "enables the outputs before the first frame", "not-set-up|before", set_up=lambda d: d.enable())

gbc(DM634, "gives three LAT pulses for four", number(3), number(4), SETTINGS, command="C L l L l L l c")
gbc(DM634, "gives five LAT pulses for four", number(5), number(4), SETTINGS, command="C L l L l L l L l L l c")
gbc(DM634, "pulses LAT with the clock low", "clock.*(low|high)|short-frame", command="L l L l L l L l")
gbc(DM634, "sends 15 bits for 16", "15", "16", settings=lambda d: DM634.settings(d)[1:])
gbc(DM634, "leaves out the O/S bit", "14", "16", settings=lambda d: Cat(d.gbc))
gbc(DM634, "sends O/S before the code", SHIFTED, SETTINGS, settings=lambda d: Cat(Cat(code, 0) for code in d.gbc))
gbc(DM634, "sends the code LSB first", BIT_ORDER, settings=lambda d: Cat(Cat(0, code[::-1]) for code in d.gbc))
gbc(DM634, "sends the nearest chip's code first", CHIP_ORDER, settings=lambda d: swapped(DM634.settings(d), 8))
gbc(DM634, "never latches the codes", NO_LATCH, set_up=lambda d: DM634.set_up(d)[:-2])
gbc(DM634, "never writes GBC", SETTINGS, "never|not.set.up|no settings", set_up=DM631.set_up)
gbc(DM13H, "gives three clocks for four", f"{number(3)}|short.test", command="L C c C c C c l")
gbc(DM13H, "gives five clocks for four", number(5), number(4), SETTINGS, command="L C c C c C c C c C c l")
gbc(DM13H, "sends the command of DM634", "LAT", "clock", number(4), command=DM634.command)
gbc(DM13H, "sends 8 bits a chip for 10", "16", "20", settings=DM634.settings)
gbc(DM13H, "sends 16 bits a chip for 10", "32", "20", settings=lambda d: Cat(Cat(chip, Const(0, 6)) for chip in split(DM13H.settings(d), 10)))
gbc(DM13H, "sends the flags before the code", SHIFTED, number(3), settings=lambda d: Cat(Cat(code, Const(0b100, 3)) for code in d.gbc))
gbc(DM13H, "sends the ten bits LSB first", BIT_ORDER, settings=lambda d: Cat(chip[::-1] for chip in split(DM13H.settings(d), 10)))
gbc(DM13H, "sends only one chip's settings", "10", "20", settings=lambda d: DM13H.settings(d)[:10])
gbc(DM133, "leaves DATASEL high for the codes", "DATASEL|12.*32", set_up=lambda d: [d.settings(), *d.latch()])
gbc(DM133, "raises DATASEL before the latch", "DATASEL", set_up=lambda d: [*hold(datasel=0), d.settings(), *hold(datasel=1), *d.latch()])
gbc(DM133, "leaves DATASEL low for the image", "DATASEL|as settings", set_up=lambda d: DM133.set_up(d)[:-1])
gbc(DM133, "sends a byte a chip for 6 bits", "16|8 bits", "12|6 bits", settings=lambda d: Cat(Cat(code, Const(0, 2)) for code in d.gbc))
gbc(DM133, "inverts the codes", INVERTED, settings=lambda d: ~Cat(d.gbc))

modes(DM631, "gives two clocks for three", "free.running|internal", number(3), mode="C L l L l L l L c C c C c l")
modes(DM631, "gives five LAT rises for four", "free.running|internal", number(5), mode="C L l L l L l L l L c C c C c C c l")
modes(DM631, "lowers LAT before the last clock falls", "free.running|internal", mode="C L l L l L l L c C c C c C l c")
modes(External, "gives two LAT rises for three", "external", number(2), mode="C L l L c C c C c l")
modes(External, "gives one clock for two", "external", number(2), mode="C L l L l L c C c l")
modes(DM631, "sends the GBC command, which it lacks", "LAT", number(4), mode=DM634.command)
modes(DM631, "chooses GCK, and gives none", "GCK|external", mode=External.mode)
modes(DM631, "chooses the PWM clock after each frame", "clear|free.running|internal", frame=lambda d: [*DM631.frame(d), *edges(d.mode)])
modes(External, "runs GCK, which is SOMODE, in free-running mode", "GCK|SOMODE", mode=DM631.mode, pwm_clock="internal")
modes(DM13H, "sets SLP", "sleep|SLP", settings=lambda d: Cat(Cat(Const(0b101, 3), code) for code in d.gbc))
modes(DM13H, "never leaves command mode", NO_LATCH, set_up=lambda d: DM13H.set_up(d)[:-2])
modes(DM13H, "enables the outputs from reset", "not-set-up|before", idle={"en_n": 0})

detection(DM634, "samples DAO one clock late", SHIFTED, number(1), rise=lambda d: [], fall=lambda d: [d.advance(), d.sample()], clock_hz=10e6)
detection(DM137, "samples DAO one clock late", SHIFTED, number(1), rise=lambda d: [], fall=lambda d: [d.advance(), d.sample()], clock_hz=10e6)
detection(DM13H, "samples DAO while it changes", f"{SHIFTED}|chang|settl", rise=lambda d: [], fall=lambda d: [d.advance(), d.sample()], clock_hz=50e6, low_ns=20, high_ns=20)
detection(DM631, "forgets the delay of DAO's synchronizer", SHIFTED, number(1), receive=lambda d, m: delayed(m, d.pins["dao"], 2))
detection(DM137, "stores the report in reverse", f"{BIT_ORDER}|revers", sample=lambda d: d.returned.eq(Cat(d.returned[1:], d.dao)))
detection(DM13H, "inverts DAO", INVERTED, sample=lambda d: d.returned.eq(Cat(~d.dao, d.returned)))
detection(DM137, "tests with EN high", DARK, test=lambda d: [*hold(en_n=1), *DM137.test(d)])
detection(DM137, "sends the pattern once", f"{DARK}|previous|before", test=lambda d: [Const(0, d.size), *d.latch(), d.ones(), *d.latch(), *hold(125), *d.frame()])
detection(DM137, "leaves OS high", r"short.test|for shorts|OS.*high", idle={"en_n": 1, "os": 1})
detection(DM137, "pulses OS after each latch", OS_EDGE, latch=lambda d: [*edges("L l"), *hold(os=1), *hold(50, os=0)])
detection(DM137, "lowers OS between a latch and the next clock", OS_EDGE, idle={"en_n": 1, "os": 1}, enable=lambda d: hold(200, en_n=0, os=0))
detection(DM137, "enables the outputs 25 ns before the test", TOO_SOON, test=lambda d: [*hold(en_n=1), d.ones(), *d.latch(), d.ones(), *hold(en_n=0), *d.latch(), *d.frame()])
detection(DM13H, "tests with EN high", DARK, test=lambda d: [*hold(en_n=1), *DM13H.test(d)])
detection(DM13H, "tests a pattern of zeros", DARK, ones=lambda d: Const(0, d.size))
detection(DM13H, "gives three clocks, the short test", "short.test|for shorts", open_test="C c C c C c")
detection(DM13H, "gives two clocks, the test for ground", "ground|gnd", open_test="C c C c")
detection(DM13H, "gives no clock, a plain latch", "no test|plain latch|not a test", open_test="")
detection(DM13H, "does not wait for the response", TOO_SOON, detect=lambda d: edges("L C c l"))
detection(DM13H, "latches the report before it reads it", "short-frame|report|no clock", detect=lambda d: [*DM13H.detect(d), *d.latch()])
detection(Smart, "ends the test after 75 ns", TOO_SOON, response_ns=25)
detection(Smart, "lowers LAT once, not twice", "smart", open_test="L C l c")
detection(DM631, "tests before the full levels show", f"{DARK}|period", test=lambda d: [Const(0, d.size), *d.latch(), *d.period(), d.ones(), *d.latch(), *d.frame()])
detection(DM634, "sets O/S for the short test", "short.test|for shorts|O/S", settings=lambda d: Cat(Cat(1, code) for code in d.gbc))
detection(DM133, "reads ALARM at once", f"ALARM.*({TOO_SOON})", test=lambda d: [*hold(200, en_n=1), d.image(), *d.latch(), *hold(en_n=0), *hold(alarm=~d.pins["alarm_n"])])

timing(DM634, "shifts at 50 MHz", TOO_FAST, clock_hz=100e6, low_ns=10, high_ns=10)
timing(DM133, "shifts at 30 MHz", TOO_FAST, clock_hz=60e6, low_ns=16, high_ns=16)
timing(DM631, "shifts at 25 MHz, past its cascade limit", "hop-setup|cascade", clock_hz=50e6, low_ns=20, high_ns=20)
timing(DM137, "has a clock pulse of one cycle at 100 MHz", "clock-high", clock_hz=100e6, low_ns=40, high_ns=10)
timing(DM634, "changes DAI as the clock rises", DAI_EDGE, rise=lambda d: [d.sample(), d.advance()], fall=lambda d: [])
timing(DM137, "has one register more on DAI than on the clock", DAI_EDGE, drive=repinned(DM137, dai=lambda d, m: delayed(m, d.word[-1])))
timing(DM133, "inverts the clock", f"{DAI_EDGE}|clock.*(high|inverted)", drive=repinned(DM133, clk=lambda d, m: ~d.clk))
timing(DM13H, "changes DAI 5 ns after the clock's rise", "dai-hold", clock_hz=100e6, drive=repinned(DM13H, dai=lambda d, m: on_falling_edge(m, delayed(m, d.word[-1], 3))))
timing(DM631, "raises LAT as the last clock falls", LAT_EDGE, fall=lambda d: [d.advance(), d.lat.eq(d.left == 1)])
timing(DM137, "has a LAT pulse of one cycle at 100 MHz", "lat-high", clock_hz=100e6, latch=lambda d: [*edges("L", 10), *edges("l")])
timing(DM13H, "raises LAT with the command's first clock", LAT_EDGE, command="LC c C c C c C c l")
timing(DM634, "sends the GBC pulses at 50 MHz", "lat-(high|low)", clock_hz=100e6, set_up=lambda d: [*edges(d.command, 10), d.settings(), *d.latch()])
timing(Forwarded, "forwards a clock of 100 MHz", TOO_FAST, clock_hz=100e6)
timing(Forwarded, "forwards the clock without inverting it", f"{DAI_EDGE}|clock-high|glitch", gated=lambda d: ClockSignal() & d.shifting)
timing(Forwarded, "forwards the clock without a gate", "LAT", "clock", gated=lambda d: ~ClockSignal())
timing(DM137, "gates its clock with a signal that changes mid-pulse", "clock-high|glitch", drive=repinned(DM137, clk=lambda d, m: d.clk & on_falling_edge(m, ~d.clk | (d.left != 1))))
timing(External, "forwards a GCK of 40 MHz", "gck-period", drive=repinned(DM631, gck=lambda d, m: ~ClockSignal() & d.gck))
timing(DM13H, "dims with an EN pulse of 25 ns", "en-low", enable=lambda d: [*hold(en_n=0), *hold(200, en_n=1)])
timing(DM133, "dims with an EN pulse of 100 ns", "en-low", enable=lambda d: [*hold(100, en_n=0), *hold(200, en_n=1)])
timing(DM133, "lowers DATASEL with the first clock", "datasel-(setup|hold)", drive=repinned(DM133, datasel=lambda d, m: ~delayed(m, ~d.datasel, 2)))
timing(DM137, "changes OS 10 ns before LAT", "os-setup", clock_hz=100e6, latch=lambda d: [*hold(10, os=1), *edges("L l")])
# fmt: on


def failure(driver: type[Driver], **options: Any) -> str | None:
    """The first line of the plain test's failure, or None if it passes."""
    try:
        plain_test(driver(), **options)
    except AssertionError as error:
        return str(error).partition("\n")[0]
    return None


def main(words: list[str]) -> int:
    def chosen(title: str) -> bool:
        return not words or any(word in title for word in words)

    refused = failed = named = 0
    for driver in RIGHT:
        if chosen(title := f"right {driver.__name__}"):
            line = failure(driver)
            refused += line is not None
            print(f"{'passes' if line is None else 'FAILS':8}{title} {line or ''}", flush=True)
    mistakes = [mistake for mistake in MISTAKES if chosen(f"{mistake.kind} {mistake.title}")]
    for mistake in mistakes:
        line = failure(mistake.driver)
        verdict = "PASSES" if line is None else "named" if mistake.named_by(line) else "UNNAMED"
        failed += line is not None
        named += verdict == "named"
        print(f"{verdict:8}{mistake.kind} {mistake.title}\n{'':12}{line or ''}", flush=True)
    print(
        f"Of {len(mistakes)} mistakes, {failed} fail (target: all), and {named} are named (target: 9 in 10)."
    )
    return int(refused > 0 or failed < len(mistakes) or named < 0.9 * len(mistakes))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
