"""The link controller behind a UART."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from ..display import Display, Timing
from ..errors import InputError
from .core import pass_through
from .link_controller import LinkController
from .store.memory import MemoryFactory
from .uart import UartReceiver, UartTransmitter


class SerialController(wiring.Component):
    """A controller that takes its requests from a UART: a whole design, but for the clock and the I/O cells.

    Ports:
        rx (in): The UART's input, at the display's `baud`. It may be asynchronous.
        tx (out): The UART's output.
        refresh (out): Pulses as each refresh begins.
        pins (out): A PinSignature, the wires to the chains.
        flash (out): cs_n, clk, copi and cipo, each to be given one register. Only with `boot = "show"`.
    """

    def __init__(
        self, display: Display, timing: Timing | None = None, memory: MemoryFactory | None = None
    ) -> None:
        if display.link != "uart":
            raise InputError(f"SerialController has a UART, but link = '{display.link}'; use SpiController")
        timing = timing or Timing(display)
        timing.check_link()
        self._cycles_per_bit = timing.system_hz / display.baud
        self._link = link = LinkController(display, timing, memory)
        self.job = link.job
        line = Out(1, init=1)  # pyright: ignore[reportCallIssue]
        super().__init__({"rx": line.flip(), "tx": line, **link.outer_ports})

    rx: Signal
    tx: Signal
    refresh: Signal
    pins: Any
    flash: Any

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.receiver = receiver = UartReceiver(self._cycles_per_bit)
        m.submodules.link = link = self._link
        m.submodules.transmitter = transmitter = UartTransmitter(self._cycles_per_bit)
        wiring.connect(m, receiver.bytes, link.received)
        wiring.connect(m, link.reply, transmitter.bytes)
        m.d.comb += [receiver.rx.eq(self.rx), self.tx.eq(transmitter.tx)]
        pass_through(m, self, link)
        return m
