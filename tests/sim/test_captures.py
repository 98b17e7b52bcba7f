"""The readers of captures, the sampling period, and the names of pins."""

import io
import random
import shutil
import subprocess
import zipfile
from contextlib import suppress

import pytest

from dmchain.errors import InputError
from dmchain.sim import Panel
from dmchain.sim.replay.capture import open_capture
from dmchain.sim.replay.formats import sigrok

# clk, lat and dai in each sample of 250 ns
SAMPLES = [(0, 0, 0), (0, 0, 1), (1, 0, 1), (1, 0, 1), (0, 0, 0), (0, 0, 0), (0, 1, 0), (0, 0, 0), (0, 0, 0)]
EDGES = {"clk": [(500, 1), (1000, 0)], "lat": [(1500, 1), (1750, 0)], "dai": [(250, 1), (1000, 0)]}
ONE_CHIP = Panel("DM13A")


@pytest.fixture
def read(tmp_path):
    """Returns the capture, read to its end, and its edges. The file's name says nothing of its kind."""

    def run(data, panel=ONE_CHIP):
        (tmp_path / "capture").write_bytes(data if isinstance(data, bytes) else data.encode())
        edges = {}
        with open_capture(tmp_path / "capture", panel) as capture:
            for batch in capture.batches():
                for pin, (times, values) in batch.items():
                    for time, value in zip(times.tolist(), values.tolist(), strict=True):
                        edges.setdefault(pin, []).append((round(time, 3), value))
        return capture, edges

    return run


def session(unit=1, chunk=100, places=(0, 1, 2), method=zipfile.ZIP_DEFLATED, skip=None):
    words = (sum(level << place for level, place in zip(s, places, strict=True)) for s in SAMPLES)
    data = b"".join((word | n % 2 << 6).to_bytes(unit, "little") for n, word in enumerate(words))
    probes = "".join(f"probe{place + 1}={name}\n" for place, name in zip(places, EDGES, strict=True))
    head = f"[device 1]\ncapturefile=logic-1\nsamplerate=4 MHz\nunitsize={unit}\nanalog99=A0\n"
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr("metadata", head + probes)
        archive.writestr("analog-1-99-1", b"\xff" * 36)
        for start in reversed(range(0, len(data), chunk)):
            if start != skip:
                archive.writestr(f"logic-1-{start // chunk + 1}", data[start:][:chunk])
    return file.getvalue()


def table(stamp=lambda ns: f"{ns / 1e9:.9f}", head="Time [s],CLK,LAT,DAI", comma=",", end="\n"):
    rows = [comma.join([stamp(250 * n), *map(str, sample)]) for n, sample in enumerate(SAMPLES)]
    return end.join([head, *rows, ""])


def dump(remark="", timescale="1 ns", names="clk lat dai", times=(250, 500, 1000, 1750)):
    declared = "".join(f"$var wire 1 s{n} {name} $end\n" for n, name in enumerate(names.split()))
    body = "".join(f"#{time} {~n & 1}s0\n" for n, time in enumerate(times))
    return f"{remark}\n$timescale {timescale} $end\n{declared}$enddefinitions $end\n#0 0s0\n{body}"


FILES = {
    "sr": session(),
    "sr of 14 chunks that cut samples": session(3, 2, (17, 8, 0)),
    "sr of 128 channels": session(16, 32, (127, 64, 3)),
    "logic 2": table(),
    "logic 1": table(lambda ns: f"{ns / 1e9:.15f}", "Time[s], CLK, LAT, DAI", ", ", "\r\n"),
    "iso": table(lambda ns: f"2024-02-29T23:59:59.{ns:09}+01:00"),
    "excel": table(lambda ns: f"{ns / 1e9:.2E}".replace(".", ","), "sep=;\nTime [s];CLK;LAT;DAI", ";"),
    "quoted": table(lambda ns: f'"{ns / 1000}"', '"Time [us]","CLK","LAT","DAI"').encode("utf-8-sig"),
    "utf-16": table(head="Time [s]\tCLK\tLAT\tDAI", comma="\t").encode("utf-16"),
    "cut off": table() + "0.000002250,0,",
}


@pytest.mark.parametrize("kind", FILES)
def test_each_kind_of_file_gives_the_same_edges_and_period(read, kind):
    capture, edges = read(FILES[kind])
    assert (edges, capture.sample_ns) == (EDGES, 250)


@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
@pytest.mark.parametrize("flag", ["-fst", "-fst-space"])
def test_fst_is_read_and_a_damaged_one_is_refused(read, tmp_path, flag):
    steps = "".join(f"{{clk, lat, dai}} = 3'b{c}{la}{d}; #250;" for c, la, d in SAMPLES)
    (tmp_path / "tb.v").write_text(f"""`timescale 1ns / 10ps
        module tb; reg clk, lat, dai; initial begin $dumpfile("tb.fst"); $dumpvars; {steps} end endmodule""")
    for command in ["iverilog", "-o", "tb", "tb.v"], ["vvp", "tb", flag]:
        subprocess.run(command, check=True, cwd=tmp_path)
    capture, edges = read(data := (tmp_path / "tb.fst").read_bytes())
    assert (edges, capture.sample_ns) == (EDGES, 0)
    with pytest.raises(InputError, match="damaged"):
        read(data[:-30] + b"\xff" * 30)


@pytest.mark.parametrize("length", [0, 7, 9, 2**64 - 1])
def test_an_fst_block_of_the_wrong_length_is_refused_before_pywellen_can_follow_it(read, monkeypatch, length):
    monkeypatch.setattr(subprocess, "run", lambda *args, **options: pytest.fail("the converter ran"))
    with pytest.raises(InputError, match="damaged or unfinished FST"):
        read((329).to_bytes(9) + bytes(321) + b"\xff" + length.to_bytes(8))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (session(chunk=2, skip=2), "chunk of its samples is missing"),
        (session(method=zipfile.ZIP_BZIP2), "damaged"),
        (session()[:-30], "damaged"),
        (table().replace("1,0,1", "1,0,3.3", 1), "line 4 has a level"),
        (table(lambda ns: str(-ns)), "out of order"),
        (table(lambda ns: "noon"), "not a time"),
        ((329).to_bytes(9) + b"\xff" * 400, "FST"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_bad_file_is_refused_with_the_cause(read, data, words):
    with pytest.raises(InputError, match=words):
        read(data)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CHANGES"])
def test_an_archive_past_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(sigrok, limit, 4)
    with pytest.raises(InputError, match="shorter range"):
        read(session())


@pytest.mark.parametrize("data", [session(method=zipfile.ZIP_STORED), table().encode()], ids=["sr", "csv"])
def test_spoilt_bytes_raise_nothing_but_an_input_error(read, data):
    rng, tries, taken = random.Random(1), 200, 0
    for _ in range(tries):
        spoilt = bytearray(data)
        spoilt[rng.randrange(len(data))] = rng.randrange(256)
        with suppress(InputError):
            taken += bool(read(bytes(spoilt)))
    assert taken < tries


AT_24_MHZ = [round(n * 1000 / 24) for n in (1, 2, 4, 9, 10, 2400, 2405)]


@pytest.mark.parametrize(
    ("text", "period"),
    [
        (dump(), 0),
        (dump(timescale="250 ns"), 250),
        (dump("$version Icarus Verilog $end", "100 ns"), 0),
        (dump("$comment Acquisition with 3/8 channels at 8 MHz $end"), 125),
        (dump("$version Saleae Logic $end"), 250),
        (dump("$version Saleae Logic $end", times=AT_24_MHZ), 1000 / 24),
        (dump("$version Saleae Logic $end", times=[*range(250, 6_000_000, 250), 6_000_002]), 2),
    ],
    ids=["exact", "coarse", "simulator", "stated", "grid", "rounded", "one late stamp"],
)
def test_the_sampling_period_is_known_or_the_times_are_exact(read, text, period):
    capture, edges = read(text)
    assert capture.sample_ns == pytest.approx(period)
    assert len(edges["clk"]) == text.count("#") - 1


@pytest.mark.parametrize(
    ("names", "panel", "found"),
    [
        ("SCK CS MOSI nOE", {}, {"lat": "CS", "en_n": "nOE"}),
        ("CLK STB SIN #OE", {}, {"lat": "STB", "en_n": "#OE"}),
        ("CLK CS LE SIN /OE", {}, {"lat": "LE", "en_n": "/OE"}),
        (
            "CLK LAT B2 G2 R2 B1 G1 R1 E D C B A",
            {"count": 6, "scan_rows": 32},
            {"dai": "R1 G1 B1 R2 G2 B2", "row": "A B C D E"},
        ),
        ("CLK LAT B1 G1 R1 B0 G0 R0", {"count": 6}, {"dai": "R0 G0 B0 R1 G1 B1"}),
        ("CLK LAT DIN ROW2 ROW1", {"scan_rows": 2, "row_select": "one-hot"}, {"row_lines": "ROW1 ROW2"}),
    ],
)
def test_the_usual_names_are_known(read, names, panel, found):
    sources = read(dump(names=names), Panel("DM13A", **panel))[0].sources
    assert {pin: " ".join(map(str, sources[pin])) for pin in found} == found
