"""The examples of ready-made panels: the bits at the connector, in the order that such panels want them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from vcd.reader import TokenKind, tokenize

from dmchain.display import load
from dmchain.host import Device
from dmchain.sim import Simulation

EXAMPLES = Path(__file__).parents[2] / "examples"


def hub75(lit, row):
    """R1, G1, B1, R2, G2 and B2 at each clock."""
    return [[*lit[row, x], *lit[row + 32, x]] for x in range(64)]


def hub75_outdoor(lit, row):
    return [
        [*lit[y, x], *lit[y + 8, x]]
        for left in range(0, 32, 8)
        for y in (row + 4, row)
        for x in range(left, left + 8)
    ]


def hub12(lit, row):
    """The top left panel is the farthest, and a lit LED is a low bit."""
    return [
        [1 - lit[top + y, x, 0]]
        for top in (0, 16)
        for left in range(0, 64, 8)
        for y in (row + 12, row + 8, row + 4, row)
        for x in range(left, left + 8)
    ]


def moments(trace):
    """The connector's pins after each moment of a VCD."""
    scope, names, pins = None, {}, {}
    with trace.open("rb") as file:
        for token in tokenize(file):
            if token.kind is TokenKind.SCOPE:
                scope = token.scope.ident
            elif token.kind is TokenKind.VAR and scope == "pins":
                names[token.var.id_code] = token.var.reference
            elif token.kind is TokenKind.CHANGE_TIME and pins:
                yield dict(pins)
            elif token.kind in (TokenKind.CHANGE_SCALAR, TokenKind.CHANGE_VECTOR):
                if name := names.get(token.data.id_code):
                    pins[name] = int(token.data.value)


def shown(trace, clocks, chains, light):
    """For each row address, the bits that a panel held when it last shone there, the first sent first."""
    rows, sent, latched, before = {}, [], [], None
    for pins in moments(trace):
        if before and pins["clk"] > before["clk"]:
            sent.append([pins["dai"] >> chain & 1 for chain in range(chains)])
        if before and pins["lat"] > before["lat"]:
            latched = sent[-clocks:]
        if pins["en_n"] == light:
            rows[pins["row"]] = latched
        before = pins
    return rows


@pytest.mark.parametrize(
    ("example", "order", "rows", "light"),
    [("hub75", hub75, 32, 0), ("hub75-outdoor", hub75_outdoor, 4, 0), ("hub12", hub12, 4, 1)],
)
@pytest.mark.slow
def test_the_trace_has_the_panels_order_of_bits(example, order, rows, light, tmp_path):
    display = replace(load(EXAMPLES / f"{example}.toml"), depth=1)
    lit = np.random.default_rng(5).integers(0, 2, (display.height, display.width, len(display.colors)))
    picture = np.broadcast_to(255 * lit, (display.height, display.width, 3)).astype(np.uint8)
    with Simulation(display, trace=tmp_path / "trace.vcd") as sim, Device(display, sim.port) as device:
        device.show(picture)
        assert sim.measure().exact
        assert not sim.violations

    expected = {row: order(lit, row) for row in range(rows)}
    assert shown(tmp_path / "trace.vcd", *np.shape(expected[0]), light) == expected
