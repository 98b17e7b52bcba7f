"""The whole circuit as one Amaranth design, which the amaranth engine runs.

The verilator engine compiles the breadboard and one socket apart, and joins them in C++ instead.
"""

from amaranth import Cat, Elaboratable, Module

from .breadboard import Breadboard
from .socket import Socket


class Circuit(Elaboratable):
    """A breadboard, with a socket for each chip."""

    def __init__(self, board: Breadboard) -> None:
        self.board, panel = board, board.panel
        self.sockets: list[Socket] = []
        for n in range(panel.chips):
            dai = self.sockets[-1].data_out if n % panel.length else board.dai[n // panel.length]
            self.sockets.append(Socket(panel.model, panel.scan_rows, board.bus, board.write, n + 1, dai))

    def elaborate(self, platform: object) -> Module:
        m, panel = Module(), self.board.panel
        lasts = [
            self.sockets[chain * panel.length + length - 1] for chain, length in enumerate(panel.lengths)
        ]
        m.submodules += self.board, *self.sockets
        m.d.comb += [
            self.board.dao.eq(Cat(socket.data_out for socket in lasts)),
            self.board.alarm_n.eq(Cat(socket.alarm_n for socket in self.sockets).all()),
        ]
        return m
