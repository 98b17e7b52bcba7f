"""A sender for the link, as one C99 header for a microcontroller. The C is in c_sender.h.jinja."""

import re
from math import ceil, floor
from pathlib import Path
from textwrap import wrap

import numpy as np
from jinja2 import Environment, StrictUndefined
from numpy.typing import ArrayLike, NDArray

from ...chips.assembler.program import OUTPUTS
from ...display import Display, Timing
from ...display.dither import DITHER_BITS, DitherPattern
from ...display.light import chain_gains, chain_tables, nearest_values, unrounded_levels
from ...display.timing import link_s, link_speed
from ...errors import InputError
from ...host.device.dimming import dims_by
from ...protocol import Request, frame_bytes, packet
from ...protocol.spi import POLL_BYTES, SpiStatus

_FAST_SENDER = 1.02  # the link allows a baud rate that is 2% off, and a fast sender's zeros pass sooner
_WORD_BITS = 32
_PERCENT_BITS = 7  # the room that a level needs to be multiplied by 100
_COMMAND_BEATS = 64  # for the pulses on LAT and CLK around the chips' settings


def link_header(display: Display, timing: Timing, name: str = "dmchain") -> str:
    """A C99 header that sends pictures to this display over the link. See docs/link.md.

    `timing` must be the bitstream's, since the pacing follows from it. Each name in the C begins with `name`.
    """
    if not re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII):
        raise InputError(
            f"{name!r} cannot begin a C name; use up to 64 letters, digits and _, a letter first"
        )
    timing.check_link()
    mixes_white = "W" in display.channels and len(display.channels) > 1
    _refuse_unsupported_keys(display, mixes_white)
    # A table keeps a fraction if its levels are dimmed, or white is subtracted, before they are rounded.
    dims_fractions = display.dither or display.frame_bits
    fraction_bits = _WORD_BITS - display.depth - _PERCENT_BITS * bool(dims_fractions)
    fraction_bits *= bool(dims_fractions or mixes_white)
    curves, chain_curves = _curves(display, fraction_bits) if display.frame_bits else ((), ())
    map_bits = 16 if display.pixel_map.max() < 0xFFFF else 32
    frame_gap = _zeros(timing, timing.program.swap_beats)
    setup_gap = _zeros(timing, _setup_beats(timing))
    curve_bytes = len(packet(Request.CURVE, b"x" * (len(chain_curves) * 256 * display.depth // 8)))

    jinja = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    jinja.filters["numbers"] = _numbers
    source = Path(__file__).with_name("c_sender.h.jinja").read_text(encoding="utf-8")
    header = jinja.from_string(source).render(
        display=display,
        timing=timing,
        Request=Request,
        gbc=display.chip.gbc,
        dims_by=dims_by(display),
        gbc_steps=_shortest_period(
            display.start_codes.ravel() + (display.chip.gbc.offset if display.chip.gbc else 0)
        ),
        mixes_white=mixes_white,
        is_mixed=display.has_mixed_pixels,
        shares_white=np.packbits(display.shares_white, bitorder="little"),
        fraction_bits=fraction_bits,
        gamma_tables=_gamma_tables(display, fraction_bits),
        curves=curves,
        chain_curves=chain_curves,
        dither_bits=DITHER_BITS,
        dither=DitherPattern.of(display),
        map_bits=map_bits,
        map=display.pixel_map % 2**map_bits,
        frame_gap=frame_gap,
        setup_gap=setup_gap,
        poll_bytes=POLL_BYTES,
        ready_mask=SpiStatus(waiting=1, working=1, mark=0b111).pack(),
        ready_state=SpiStatus(mark=SpiStatus.MARK).pack(),
        keep_alive_ms=_keep_alive_ms(display, max(frame_bytes(display), curve_bytes) + frame_gap + setup_gap),
    )
    return re.sub(r"\b(dmchain|DMCHAIN)(?=_)", lambda old: name if old[0].islower() else name.upper(), header)


def _refuse_unsupported_keys(display: Display, mixes_white: bool) -> None:
    if display.frame_bits and mixes_white:
        raise InputError("the C sender cannot mix white with frame_bits = 8; leave the key out")
    for key, value in {"calibration": display.calibration, "max_amps": display.power.max_amps}.items():
        if value:
            raise InputError(f"the C sender cannot apply {key}; leave the key out, or use dmchain's own host")


def _gamma_tables(display: Display, fraction_bits: int) -> dict[str, NDArray]:
    """For each colour of LED, what the display is to store for each 8-bit value, at full brightness."""
    levels, balance = unrounded_levels(display, np.arange(256)), dict(display.white_balance)
    if display.frame_bits and chain_gains(display) is not None:  # the chains' tables have the white balance
        return dict.fromkeys(display.channels, np.arange(256))
    tables = {color: levels * balance.get(color, 1) for color in display.channels}
    if display.frame_bits:
        return {color: nearest_values(display, table) for color, table in tables.items()}
    return {color: np.rint(table * 2**fraction_bits).astype(np.int64) for color, table in tables.items()}


def _curves(display: Display, fraction_bits: int) -> tuple[NDArray, NDArray]:
    """The distinct gamma tables of `frame_bits = 8`, and the number of each chain's."""
    tables = np.rint(chain_tables(display) * 2**fraction_bits).astype(np.int64)
    return np.unique(tables, axis=0, return_inverse=True)


def _shortest_period(values: NDArray) -> NDArray:
    """The shortest start of `values` that gives them all when it is repeated."""
    return next(
        values[:n] for n in range(1, len(values) + 1) if (values[n:] == values[: len(values) - n]).all()
    )


def _setup_beats(timing: Timing) -> int:
    """An upper bound on the job that sets the chips up, after a reset or a SETTINGS.

    The job waits for a refresh to end, and then for its light. It shifts the chain up to three times, and may
    leave a dark PWM period behind.
    """
    display, program = timing.display, timing.program
    period = max(program.swap_beats, program.refresh_beats or 0)
    return 3 * period + 3 * display.length * OUTPUTS * display.chip.bits + _COMMAND_BEATS


def _zeros(timing: Timing, beats: int) -> int:
    """The number of bytes that keep the line busy for at least this many beats."""
    return ceil(beats / timing.clock_hz * _FAST_SENDER / link_s(timing.display))


def _keep_alive_ms(display: Display, busy_bytes: int) -> int:
    """The keep-alive period: half of what remains of `timeout_s` after sending `busy_bytes`."""
    if not display.timeout_s:
        return 0
    busy_ms = 1000 * link_s(display, busy_bytes)
    if (half_ms := floor((1000 * display.timeout_s - busy_ms) / 2)) < 1:
        raise InputError(
            f"timeout_s = {display.timeout_s:g} is too short for the C sender at {link_speed(display)};"
            f" set timeout_s = {ceil(busy_ms + 3) / 1000:g} or more"
        )
    return half_ms


def _numbers(values: ArrayLike, indent: int) -> str:
    """The lines of a C array's initialiser."""
    text, margin = " ".join(f"{value}," for value in np.ravel(values).tolist()), " " * indent
    return "\n".join(wrap(text, 100, initial_indent=margin, subsequent_indent=margin))
