"""The whole circuit as one Amaranth design, which the amaranth engine runs.

The verilator engine compiles the breadboard and one socket apart, and joins them in C++ instead.
"""

from amaranth import Cat, Elaboratable, Module, Signal

from ..models.die import edge_domain
from . import registers, wires
from .breadboard import Breadboard
from .socket import Socket


class Circuit(Elaboratable):
    """A breadboard with a socket for each chip, and an oscillator for each chip that has one.

    Its inputs are the breadboard's ``clock``, ``stimulus`` and ``write``. Its outputs are ``words``: the
    breadboard's wires, and then each socket's state.
    """

    def __init__(self, board: Breadboard) -> None:
        self._board, panel = board, board.panel
        self.sockets: list[Socket] = []
        for n in range(panel.chips):
            dai = self.sockets[-1].data_out if n % panel.length else board.dai[n // panel.length]
            self.sockets.append(Socket(panel.model, panel.scan_rows, board.bus, board.write, n + 1, dai))
        self.words = [*board.wires.values(), *(socket.state for socket in self.sockets)]

    def elaborate(self, platform: object) -> Module:
        m, length = Module(), self._board.panel.length
        m.submodules += self._board, *self.sockets
        m.d.comb += [
            self._board.dao.eq(Cat(socket.data_out for socket in self.sockets[length - 1 :: length])),
            self._board.alarm_n.eq(Cat(socket.alarm_n for socket in self.sockets).all()),
        ]
        for unit, socket in enumerate(self.sockets, 1):
            if socket.osc is not None:
                m.submodules += self._oscillator(unit, socket.osc)
        return m

    def _oscillator(self, unit: int, osc: Signal) -> Module:
        m, clock = Module(), self._board.clock
        m.domains += edge_domain("board", clock), edge_domain("board_fall", clock, falling=True)
        step = registers.RegisterBank(m, *self._board.write, unit).add(
            registers.OSCILLATOR, registers.OSCILLATOR_BITS
        )
        wires.oscillator(m, step, osc)
        return m
