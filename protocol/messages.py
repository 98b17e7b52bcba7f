"""The link's messages. Every field is packed from the lowest bit up, and sent in that order."""

from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cache
from typing import Any, Self

from ..chips import Job
from ..display import Display

VERSION = 1

REVISION = 4
"""The count of additions that an older host can ignore. From 1 on, a diagnosis has findings of Test.NOISE."""

ADJUSTED_SINCE = 2
"""The first revision whose Status has `adjusted`."""

BUILD_SINCE = 3
"""The first revision that answers Request.BUILD."""

SHOW_DIMMING_SINCE = 3
"""The first revision in which Request.DIMMING scales a show's levels."""

VALUE_BITS = 8
"""The width of a FRAME_8's values, and of the dimming value."""

REPLY_BITS = 64


class Request(IntEnum):
    """The low half of a request's first byte. The high half is a tag, which the reply repeats."""

    IDENTIFY = 1
    FRAME = 2
    FRAME_8 = 3
    CURVE = 4
    DIMMING = 5
    RESTART = 8
    SETTINGS = 9
    SMART = 10
    ALL_ONES = 11
    REAL_TIME = 12
    MONITOR = 13
    WALK = 14
    BUILD = 15


JOBS = {
    Request.RESTART: Job.RESTART,
    Request.SETTINGS: Job.SETTINGS,
    Request.SMART: Job.SMART,
    Request.ALL_ONES: Job.ALL_ONES,
    Request.REAL_TIME: Job.REAL_TIME,
    Request.MONITOR: Job.MONITOR,
    Request.WALK: Job.WALK,
}
"""The job that each of these requests starts."""


def request_for(job: Job) -> Request:
    return next(request for request, started in JOBS.items() if started is job)


class Result(IntEnum):
    DONE = 0
    BUSY = 1  # nothing was changed; send it again
    WRONG_SIZE = 2
    UNSUPPORTED = 3  # by this design; or FRAME_8 before any CURVE


def bit_field(width: int) -> Any:
    return field(default=0, metadata={"bits": width})


@dataclass(frozen=True, kw_only=True)
class Record:
    """A message of bit fields, which the host unpacks and the gateware wires up."""

    @classmethod
    @cache
    def layout(cls) -> dict[str, int]:
        return {f.name: f.metadata["bits"] for f in fields(cls)}

    @classmethod
    def unpack(cls, bits: int) -> Self:
        values: dict[str, int] = {}
        for name, width in cls.layout().items():
            bits, values[name] = divmod(bits, 1 << width)
        return cls(**values)

    def pack(self) -> int:
        bits = 0
        for name, width in reversed(self.layout().items()):
            bits = bits << width | getattr(self, name)
        return bits


@dataclass(frozen=True, kw_only=True)
class Status(Record):
    """The answer to every whole request. It is sent once more when a job ends.

    In the answer to Request.BUILD, the fields from `version` to `short_sense` hold a `Build` instead.
    """

    request: int = bit_field(4)
    tag: int = bit_field(4)
    result: int = bit_field(2)
    working: int = bit_field(1)  # a job is running
    waiting: int = bit_field(1)  # a frame waits for the swap
    showing: int = bit_field(1)  # a frame has come since the reset or the time-out
    curve: int = bit_field(1)  # a gamma table is loaded
    damaged: int = bit_field(1)  # a damaged packet has come since the last status
    is_findings: int = bit_field(1)

    version: int = bit_field(4)
    chip: int = bit_field(4)
    length: int = bit_field(10)
    count: int = bit_field(5)
    scan_rows: int = bit_field(6)
    depth: int = bit_field(5)
    external: int = bit_field(1)
    readback: int = bit_field(1)
    short_sense: int = bit_field(1)
    revision: int = bit_field(3)  # what has been added to this version since its first release
    adjusted: int = bit_field(1)  # a SETTINGS or a DIMMING has been taken since the reset
    fault: int = bit_field(1)  # this and the next are the outputs of [monitor]
    hot: int = bit_field(1)
    darkened: int = bit_field(1)  # the picture is kept, but not lit, because a chip is hot
    reserved: int = bit_field(4)


@dataclass(frozen=True, kw_only=True)
class Findings(Record):
    """Sixteen results of one test, in the order in which they were read."""

    chain: int = bit_field(4)
    test: int = bit_field(3)
    trusted: int = bit_field(1)  # the return wire was alive before and after
    row: int = bit_field(5)
    reserved: int = bit_field(2)
    is_findings: int = bit_field(1)

    group: int = bit_field(16)  # counts sixteens, from 0 in each row
    pairs: int = bit_field(32)  # for each result: tested, then faulty


def identity(display: Display) -> dict[str, int]:
    """The fields of Status on which host and bitstream must agree."""
    return {
        "version": VERSION,
        "chip": display.chip.code,
        "length": display.length,
        "count": display.count,
        "scan_rows": display.scan_rows,
        "depth": display.depth,
        "external": display.pwm_clock == "external",
        "readback": display.readback,
        "short_sense": display.short_sense,
    }
