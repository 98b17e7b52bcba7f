"""Mutations of valid samples. Each is small, so that many still pass a reader's first checks."""

import re

NUMBERS = [
    *b"0 1 2 3 -1 15 16 17 255 256 1023 1024 65535 65536 2147483648 18446744073709551616 -0".split(),
    *b"00 0.5 0,5 1e9 1e308 1e999 1e-9 1e-320 nan inf -inf 0x10 1_0 2k2 50% 1. .".split(),
    *(text.encode() for text in ("\u0663", "\xb2", "\uff11", "9" * 400, "9" * 5000, "")),
]
MARKS = [
    *(bytes([mark]) for mark in b"\0\t\n\r\x1a\x7f\x80\xff \"'\\#$,;|=.:-[]{}<>&%~"),
    *(text.encode() for text in ("\ufeff", "\u2028", "\xa0", "\u0130", '"""', "[]", "{}", "\\ud800", "null")),
]
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
_NUMBER, _WORD = re.compile(rb"\d+(?:\.\d+)?"), re.compile(rb"\w+")


def _span(draw, data):
    start = draw.randint(0, len(data))
    return start, start + draw.choice([0, 1, 1, 2, 4, 16])


def _match(draw, data, pattern):
    found = list(pattern.finditer(data, 0, 4000))
    return draw.choice(found).span() if found else _span(draw, data)


def _put(data, span, new):
    return data[: span[0]] + new + data[span[1] :]


def flip(draw, data, other):
    at = draw.randrange(len(data) or 1)
    return _put(data, (at, at + 1), bytes(byte ^ 1 << draw.randrange(8) for byte in data[at : at + 1]))


def field(draw, data, other):
    """An extreme integer, mostly in a header."""
    size, at = (
        draw.choice([1, 1, 2, 4, 8]),
        draw.randint(0, min(len(data), draw.choice([20, 128, len(data)]))),
    )
    value = draw.choice([0, 1, -1, (1 << 8 * size - 1) - 1, 1 << draw.randrange(8 * size)]) % (1 << 8 * size)
    return _put(data, (at, at + size), value.to_bytes(size, draw.choice(["big", "little"])))


def cut(draw, data, other):
    return _put(data, _span(draw, data), b"") if draw.random() < 0.7 else data[: draw.randint(0, len(data))]


def splice(draw, data, other):
    return _put(data, _span(draw, data), other[slice(*_span(draw, other))])


def stretch(draw, data, other):
    """Repeat a piece many times, which exposes deep recursion and quadratic time."""
    start, stop = _span(draw, data)
    piece = data[start:stop] or draw.choice(MARKS)
    return _put(data, (start, start), piece * (draw.choice([30] * 50 + [2000] * 9 + [100_000]) // len(piece)))


def number(draw, data, other):
    new = draw.choice(NUMBERS) if draw.random() < 0.6 else b"%d" % draw.randrange(12)
    return _put(data, _match(draw, data, _NUMBER), new)


def word(draw, data, other):
    return _put(data, _match(draw, data, _WORD), other[slice(*_match(draw, other, _WORD))])


def mark(draw, data, other):
    return _put(data, _span(draw, data), draw.choice(MARKS))


def line(draw, data, other):
    lines = data.split(b"\n")
    at = draw.randrange(len(lines))
    lines[at : at + draw.randrange(2)] = draw.choices(other.split(b"\n"), k=draw.randrange(2))
    return b"\n".join(lines)


def resave(draw, data, other):
    text = data.decode(errors="replace").replace("\n", draw.choice(["\n", "\r\n", "\r"]))
    return draw.choice([str, str.upper, str.lower])(text).encode(draw.choice(ENCODINGS), "replace")


BINARY = [flip, flip, flip, field, field, field, cut, splice, stretch]
TEXT = [
    number,
    number,
    number,
    number,
    word,
    word,
    line,
    line,
    mark,
    mark,
    flip,
    cut,
    splice,
    stretch,
    resave,
]


def mutate(draw, samples, changes):
    """One input in twenty is raw bytes, and the others are a sample after one to four changes."""
    if draw.random() < 0.05:
        return draw.randbytes(draw.randrange(1 << draw.randrange(10)))
    data = draw.choice(samples)
    for change in draw.choices(changes, k=draw.choice([1, 1, 1, 2, 2, 4])):
        data = change(draw, data, draw.choice(samples))
    return data
