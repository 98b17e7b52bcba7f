"""The supported boards, with the facts that their Amaranth platform classes lack."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

from amaranth.vendor import SiliconBluePlatform
from amaranth_boards.ice40_hx8k_b_evn import ICE40HX8KBEVNPlatform
from amaranth_boards.icebreaker import ICEBreakerPlatform
from amaranth_boards.icestick import ICEStickPlatform
from amaranth_boards.icesugar import ICESugarPlatform
from amaranth_boards.tinyfpga_bx import TinyFPGABXPlatform
from amaranth_boards.upduino_v3 import UpduinoV3Platform

from ...display import Display, Timing, review
from ...display.description import OWN_BOARD
from ...display.read.validators import quoted
from ...display.timing import spi_hz
from ...errors import InputError
from ...host.link.ftdi import ftdi_hz
from .bridges import ADAPTER, FT2232H, ICELINK, MACOS_BAUD, Bridge
from .fpgas import FPGAS, Fpga, Package, find_device, find_package
from .platform_classes import OSCILLATOR, bare_platform, library_modules, library_platform, with_oscillator


@dataclass(frozen=True, kw_only=True)
class Hub75Adapter:
    """The header pins of an adapter for HUB75 panels, whose buffers drive every pin of the panel."""

    controls: Mapping[str, str]  # wire -> pin
    data: tuple[str, ...]  # R1, G1, B1, R2, G2, B2; then those of a second port, which shares the rest
    address: tuple[str, ...]  # A to E


@dataclass(frozen=True, kw_only=True)
class UsbSpi:
    """The channel of a board's own FTDI that can be the SPI master."""

    pins: tuple[str, str, str, str]  # the FPGA's, for sck, cs_n, copi and cipo
    port: str  # pyftdi's name for the channel
    needs: str = ""  # what a user must see to first


@dataclass(frozen=True, kw_only=True)
class Board:
    """An iCE40 board. Only `platform` is required; the other fields add to what that class says."""

    platform: type[SiliconBluePlatform]
    name: str = ""
    clock: str | None = None  # the oscillator's resource; default: the platform's default_clk
    # Amaranth's connector -> the name printed on the board, in the order of use; default: all, as named
    headers: Mapping[str, str] = field(default_factory=dict)
    reserved: Mapping[str, str] = field(default_factory=dict)  # FPGA pin -> why it cannot be used
    shared: tuple[str, ...] = ()  # FPGA pins with another use on the board, never assigned by default
    programmer: str = "the board's programmer"  # what to install
    bridge: Bridge | None = None  # the USB serial bridge; default: unknown, so any baud rate passes
    spi: UsbSpi | None = None  # default: an SPI link takes header pins
    flash_bytes: int = 0  # the flash's size, if top.bin goes to its address 0 and so can hold a show
    no_show: str = "its Board gives no flash_bytes"  # the reason why flash_bytes is 0
    hub75: Hub75Adapter | None = None
    boot_note: str = ""  # what a user must do before the bitstream runs

    def __post_init__(self) -> None:
        if not (isinstance(self.platform, type) and issubclass(self.platform, SiliconBluePlatform)):
            raise InputError(
                f"{self.platform!r} is not an iCE40 platform class; for another FPGA, put "
                "gateware.SerialController into your own design, or use `dmchain export`"
            )
        if not self.name:
            object.__setattr__(self, "name", self.platform.__name__)

    @property
    def fpga(self) -> Fpga:
        return FPGAS[find_device(self.platform.device)]

    @property
    def package(self) -> Package:
        return find_package(find_device(self.platform.device), self.platform.package)

    @property
    def unusable(self) -> dict[str, str]:
        """FPGA pin -> why no wire can use it."""
        return {
            **dict.fromkeys(
                self.package.open_drain, "it is an open-drain LED driver, which cannot drive high"
            ),
            **self.reserved,
            self.pins_of(self.oscillator)[0]: "the oscillator drives it",
        }

    @property
    def oscillator(self) -> Any:
        """The clock resource that feeds the PLL, or else is the system clock."""
        name = self.clock or self.platform.default_clk
        resource = self.platform().resources.get((name, 0))
        if resource is None or resource.clock is None:
            raise InputError(
                f"{self.name} has no oscillator on a pin, and the FPGA's own is too imprecise for the link; "
                "fit one, and give oscillator_pin and oscillator_mhz in [board]"
            )
        return resource

    def pins_of(self, resource: Any) -> list[str]:
        """The FPGA pins of a resource or subsignal, through any connector."""
        connected = {pin: to for connector in self.platform().connectors.values() for pin, to in connector}
        return resource.ios[0].map_names(connected, resource)


_ICEPROG = "IceStorm (Debian and Ubuntu: fpga-icestorm) or the OSS CAD Suite"

BOARDS: Mapping[str, Board] = {
    board.name: board
    for board in (
        Board(
            name="icebreaker",
            flash_bytes=16 << 20,
            platform=ICEBreakerPlatform,
            bridge=FT2232H,
            spi=UsbSpi(
                pins=("15", "11", "14", "17"),
                port="ftdi://ftdi:2232h/1",
                needs="jumper J29 closed, as it is from v1.0d on",
            ),
            headers={"pmod_0": "PMOD1A", "pmod_1": "PMOD1B", "pmod_2": "PMOD2"},
            hub75=Hub75Adapter(
                controls={"clk": "PMOD1B:9", "lat": "PMOD1B:8", "en_n": "PMOD1B:7"},
                data=tuple(f"{pmod}:{pin}" for pmod in ("PMOD1A", "PMOD2") for pin in (1, 2, 3, 7, 8, 9)),
                address=tuple(f"PMOD1B:{pin}" for pin in (1, 2, 3, 4, 10)),
            ),
            programmer=_ICEPROG,
        ),
        Board(
            name="icestick",
            flash_bytes=4 << 20,
            platform=ICEStickPlatform,
            bridge=FT2232H,
            spi=UsbSpi(pins=("9", "4", "8", "7"), port="ftdi://ftdi:2232h/2"),
            headers={"pmod_0": "J2", "j_1": "J1", "j_3": "J3"},
            programmer=_ICEPROG,
        ),
        Board(
            name="ice40_hx8k_b_evn",
            no_show="it is programmed into SRAM, and not into its flash",
            platform=ICE40HX8KBEVNPlatform,
            bridge=FT2232H,
            spi=UsbSpi(pins=("B10", "A15", "B12", "B13"), port="ftdi://ftdi:2232h/2"),
            headers={"j_2": "J2", "j_4": "J4", "j_3": "J3", "j_1": "J1"},
            # The FTDI bridge's handshake lines, then the LEDs.
            shared=("B13", "A15", "A16", "B14", "B15", "C3", "B3", "C4", "C5", "A1", "A2", "B4", "B5"),
            programmer=_ICEPROG,
        ),
        Board(
            name="icesugar",
            flash_bytes=8 << 20,
            platform=ICESugarPlatform,
            bridge=ICELINK,
            headers={"pmod_1": "PMOD2", "pmod_2": "PMOD3", "pmod_3": "PMOD4", "pmod_0": "PMOD1"},
            shared=("9", "10"),  # USB
            programmer="icesprog, from the tools folder of the iCESugar's repository",
        ),
        Board(
            name="upduino_v3",
            flash_bytes=4 << 20,
            platform=UpduinoV3Platform,
            bridge=ADAPTER,
            clock="clk12",
            headers={"j_0": "JP5", "j_1": "JP6"},
            reserved={"35": "the PLL takes over its input"},
            shared=("10",),  # the flash, where its quad jumpers are soldered
            programmer=_ICEPROG,
        ),
        Board(
            name="tinyfpga_bx",
            no_show="its bootloader has the start of the flash, and puts top.bin elsewhere",
            platform=TinyFPGABXPlatform,
            bridge=ADAPTER,
            headers={"gpio_0": "GPIO"},
            programmer="tinyprog (pip install tinyprog)",
            boot_note="the TinyFPGA BX stays in its bootloader while a computer is on its USB port, until"
            " `tinyprog -b`; to flash it again, press its reset button",
        ),
    )
}

Target = Board | type[SiliconBluePlatform] | None
"""A user's own board, in place of the one that the display names."""


def find_board(display: Display, platform: Target = None) -> Board:
    """The board to build for. A subclass of a known board's platform inherits that board's other fields."""
    if isinstance(platform, Board):
        return platform
    if platform is not None:
        own = Board(platform=platform)
        parents = (board for board in BOARDS.values() if issubclass(platform, board.platform))
        return replace(next(parents, own), platform=platform, name=own.name)
    if display.fpga and display.package:
        board = _own_board(display.fpga, display.package, display.flash_mib)
    else:
        board = _named_board(display.board)
    if display.oscillator_pin and display.oscillator_mhz:
        return _with_oscillator(board, display.oscillator_pin.upper(), display.oscillator_mhz * 1e6)
    return board


def _own_board(fpga: str, package: str, flash_mib: float | None) -> Board:
    platform = bare_platform(fpga, package)
    return Board(
        platform=platform,
        name=f"{platform.device}-{platform.package}",
        programmer=_ICEPROG,
        flash_bytes=int((flash_mib or 0) * 2**20),
        no_show="[board] has no flash_mib, the size of its flash",
    )


def _named_board(name: str | None) -> Board:
    if name in (None, OWN_BOARD):
        raise InputError(f'no board is named; add [board] with name = "...", one of {", ".join(BOARDS)}')
    if name in BOARDS:
        return BOARDS[name]
    if name not in library_modules():
        names = [
            *BOARDS,
            *(other for other in library_modules() if other not in BOARDS and library_platform(other)),
        ]
        near = get_close_matches(name[:60], names, n=1)
        hint = f'did you mean "{near[0]}"? The' if near else "the"
        raise InputError(f"unknown board {quoted(name)}; {hint} boards are {', '.join(names)}")
    if (platform := library_platform(name)) is None:
        raise InputError(f"{name} has no iCE40; leave [board] name out, and use `dmchain export` for it")
    return Board(
        platform=platform,
        name=name,
        clock=next(iter(_oscillators(platform)), None),  # default_clk may be the FPGA's own oscillator
        no_show="dmchain does not know its flash",
    )


def _oscillators(platform: type[SiliconBluePlatform]) -> dict[str, Any]:
    return {name: resource for (name, _), resource in platform().resources.items() if resource.clock}


def _with_oscillator(board: Board, pin: str, hz: float) -> Board:
    """The board with its clock on another pin. Any oscillator that it has already keeps its own pin."""
    package = board.package
    if pin not in package.pins:
        raise InputError(f"oscillator_pin = {quoted(pin)} is no I/O pin of {board.name}; {package.choices}")
    if pin in package.open_drain + package.flash:
        use = "the configuration flash's" if pin in package.flash else "an open-drain LED driver"
        raise InputError(f"oscillator_pin = {quoted(pin)} is {use}; choose another")
    fitted = {
        board.pins_of(each)[0]: "an oscillator drives it" for each in _oscillators(board.platform).values()
    }
    platform = with_oscillator(board.platform, pin, hz)
    return replace(board, platform=platform, clock=OSCILLATOR, reserved={**board.reserved, **fitted})


def baud_warnings(display: Display, timing: Timing | None = None) -> list[str]:
    """The warnings about the display's baud rate on its board."""
    bridge = link_bridge(display)
    timing = timing or Timing(display)
    return bridge.warnings(display.baud, lambda baud: review.allows(timing, baud=baud)) if bridge else []


def board_notes(display: Display) -> list[str]:
    """What a user must know of the display's board, though nothing is wrong with display.toml."""
    if not display.board:
        return []
    board = find_board(display)
    notes = [board.boot_note]
    if display.link == "spi" and (spi := board.spi) and "sck" not in dict(display.pins):
        notes.append(f"the link is --port {spi.port}" + f"; it needs {spi.needs}" * bool(spi.needs))
        limit_hz = spi_hz(display)
        if (made_hz := ftdi_hz(limit_hz)) < limit_hz:
            notes.append(
                f"the FTDI makes only 30 MHz divided by a whole number, so it runs this link at"
                f" {made_hz / 1e6:.3g} MHz; spi_mhz sets the limit"
            )
    if display.link == "uart" and display.baud > MACOS_BAUD:
        notes.append(
            f"macOS's own FTDI driver is reported to stop at 3 Mbaud; on a Mac, set baud = {MACOS_BAUD}"
            " before you build"
        )
    return [note for note in notes if note]


def link_bridge(display: Display) -> Bridge | None:
    """The USB serial bridge that carries the link, if there is one and it is known."""
    bridge = find_board(display).bridge if display.board and display.link == "uart" else None
    return ADAPTER if bridge and "rx" in dict(display.pins) else bridge
