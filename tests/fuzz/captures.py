"""The readers of logic analysers' and simulators' files."""

import io
from math import isfinite
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

import numpy as np

from dmchain.display import Display
from dmchain.sim import Panel
from dmchain.sim.replay.capture import open_capture

from .harness import Reader
from .mutation import BINARY, TEXT, mutate

PANEL = Panel.of(Display(chip="DM137", length=1, width=1, height=1))
LEVELS = [0, 4, 5, 0, 1, 3, 2, 0]  # from the lowest bit: clk, lat, dai


class Vcd(Reader):
    samples = (
        b"$version libsigrok $end\n$comment 3/8 channels at 24 MHz $end\n$timescale 100 ps $end\n"
        b'$var wire 1 ! clk $end\n$var wire 1 " lat $end\n$var wire 1 # dai $end\n$enddefinitions $end\n'
        b'#0 0! 0" 0#\n#417 1! 1#\n#833 0!\n#1250 1! 1"\n#1667 0! 0"\n#2083\n',
        b"$comment Saleae $end\n$timescale 1ns $end\n$scope module top $end\n$var reg 1 a pins__clk $end\n"
        b"$var reg 1 b LAT $end\n$var wire 2 c dai [1:0] $end\n$var real 64 d volts $end\n$upscope $end\n"
        b"$enddefinitions $end\n$dumpvars\nxa\nzb\nbx c\n$end\n"
        b"#40\n1a\nb10 c\nr1.5 d\n#80\n0a\n1b\n#120\n0b\nb1 c\n#160\n",
    )

    def read(self, data):
        with open_capture(self.saved("capture", data), PANEL) as capture:
            assert isfinite(capture.sample_ns) and capture.sample_ns >= 0
            for pins in capture.batches():
                for times, _ in pins.values():
                    assert len(times) < 2 or (np.diff(times) >= 0).all()
            assert isfinite(capture.now_ns)


def rows(stamp, comma):
    return "".join(
        comma.join([stamp % (40 * n), *f"{level:03b}"[::-1]]) + "\n" for n, level in enumerate(LEVELS)
    ).encode()


class Saleae(Vcd):
    samples = (
        b"Time [s],clk,lat,dai\n" + rows("0.%09d", ","),
        b'sep=;\n"Time[us]"; SCK; CS; MOSI\n' + rows("0,%03d", "; "),
        b"Time [s],clk,lat,dai\n" + rows("2024-02-29T10:00:00.%09d+01:00", ","),
    )


METADATA = b"""[global]
sigrok version=0.5.2

[device 1]
capturefile=logic-1
total probes=3
samplerate=24 MHz
probe1=clk
probe2=lat
probe3=dai
unitsize=1
"""


def archive(metadata, samples, method):
    with ZipFile(packed := io.BytesIO(), "w") as zipped:
        members = {"metadata": metadata, "logic-1-1": samples[:5], "logic-1-2": samples[5:]}
        for name, data in members.items():
            zipped.writestr(ZipInfo(name), data, method)
    return packed.getvalue()


class Sigrok(Vcd):
    """The reader of .sr archives. Their CRC catches most damage, so half the mutations precede packing."""

    samples = tuple(archive(METADATA, bytes(LEVELS), method) for method in (ZIP_STORED, ZIP_DEFLATED))
    changes = BINARY

    def next_input(self):
        if (draw := self.draw).random() < 0.5:
            return super().next_input()
        return archive(mutate(draw, [METADATA], TEXT), mutate(draw, [bytes(LEVELS)], BINARY), ZIP_STORED)


class Fst(Vcd):
    """The sample is Icarus's dump of three registers that go through LEVELS."""

    samples = (Path(__file__).with_name("sample.fst").read_bytes(),)
    changes = BINARY
