"""Ready-made panels for `dmchain init`: from a sign's size to its display.toml."""

from dataclasses import dataclass, replace
from typing import Any

from ...chips import CHIPS, PLAIN_REGISTER
from ...display import Display, Layout, Panels
from ...display.description import MAX_LENGTH, MAX_MODULATED_DEPTH
from ...display.rules import apply, either, whole
from ...display.tables import MAX_SIDE
from ...errors import InputError
from ...platforms import BOARDS
from ...platforms.boards import Hub75Adapter, find_board
from ...platforms.cures import verify
from ...platforms.figures import figures_of
from ...platforms.fit import with_fitting_store, with_possible_baud
from ._common import grey_lines, joined, line, link_lines

WHOLE_LINES = "line"

# Eleven bits keep 100 greys at 5%. A further bit is taken only if it leaves a margin against flicker.
_AMPLE_DEPTH = 11
_AMPLE_REFRESH_HZ = 120


@dataclass(frozen=True, kw_only=True)
class PanelKind:
    """The properties shared by all panels with one kind of connector."""

    name: str
    #: The sizes that are sold, the most common first. If no size is given, the sign is one such panel.
    widths: tuple[int, ...]
    heights: tuple[int, ...]
    colors: str
    bands: int
    #: The lines that each chain lights at once, on a plain panel and on one with --fold.
    lines: int
    folded_lines: int
    fold: str | None = None
    clock_mhz: float
    #: The most bits that a sign gets by default.
    depth: int
    invert: tuple[str, ...] = ()
    has_adapter: bool = False

    @property
    def chains(self) -> int:
        """The data wires of one port."""
        return self.bands * len(self.colors)


KINDS = {
    "hub75": PanelKind(
        name="HUB75",
        widths=(64, 32, 16),
        heights=(64, 32, 16),
        colors="RGB",
        bands=2,
        lines=1,
        folded_lines=2,
        clock_mhz=12,
        depth=MAX_MODULATED_DEPTH,
        has_adapter=True,
    ),
    "hub12": PanelKind(
        name="HUB12",
        widths=(32,),
        heights=(16,),
        colors="R",
        bands=1,
        lines=4,
        folded_lines=4,
        fold="8",
        clock_mhz=4,
        depth=1,
        invert=("dai", "en"),
    ),
}


def sign_of(
    kind: PanelKind,
    *,
    width: int | None = None,
    height: int | None = None,
    panel_width: int | None = None,
    panel_height: int | None = None,
    scan_rows: int | None = None,
    fold: str | None = None,
    fold_first: str | None = None,
    colors: str | None = None,
    depth: int | None = None,
    ports: int = 1,
    **others: Any,
) -> Display:
    """Describe a sign of upright panels, with as many on each port's cable.

    The first bit sent belongs to the top left pixel.
    """
    sizes = {"width": width, "height": height, "panel-width": panel_width, "panel-height": panel_height}
    for name, size in (sizes | {"scan-rows": scan_rows}).items():
        if size is not None:
            apply(whole(1, 32 if name == "scan-rows" else MAX_SIDE), f"--{name}", size)
    fold, colors = fold or kind.fold, colors or kind.colors
    if fold_first and not fold:
        raise InputError("--fold-first is for a folded panel; give --fold too")
    if len(colors.strip()) != len(kind.colors):
        raise InputError(
            f"--colors must be as many letters as a {kind.name} panel has colours: {kind.colors}"
        )

    chip = CHIPS.get(others.setdefault("chip", PLAIN_REGISTER.name).strip().upper())
    if chip and chip.pwm:
        raise InputError(f"{chip.name} makes its own PWM, and these panels do not; leave out --chip")

    lines = kind.folded_lines if fold else kind.lines
    panel_height, scan_rows = _height_and_rows(kind, lines, height, panel_height, scan_rows)
    panel_width = panel_width or _most_common_size("width", width, kind.widths)
    width, height = width or panel_width, height or panel_height * ports
    if width % panel_width or height % panel_height:
        raise InputError(
            f"panels of {panel_width}x{panel_height} with {scan_rows} scanned rows do not tile"
            f" {width}x{height} pixels; change --width, --height, --scan-rows or --panel-width"
        )
    if (number := width // panel_width * (height // panel_height)) % ports:
        raise InputError(
            f"{ports} ports need equal numbers of panels, and the sign has {number} of"
            f" {panel_width}x{panel_height}; change --width or --height, or leave out --ports"
        )
    if panel_width * lines % 16:
        raise InputError(
            f"a panel {panel_width} pixels wide does not fill its chips of 16 outputs; change --panel-width"
        )
    if (length := width * height // (ports * kind.bands * scan_rows * 16)) > MAX_LENGTH:
        raise InputError(f"that takes {length} chips a chain, of {MAX_LENGTH} at most; use fewer panels")

    layout = Layout(
        start="top-right",
        color_by="chain" if len(kind.colors) > 1 else "output",
        bands=kind.bands,
        interleave=True,
        fold=panel_width if fold == WHOLE_LINES else int(fold) if fold else None,
        fold_reversed=fold_first == "upper",  # what is sent first ends farthest along the chain
    )
    display = Display(
        **others,
        length=length,
        count=ports * kind.chains,
        clock_mhz=kind.clock_mhz,
        readback=False,
        invert=kind.invert,
        width=width,
        height=height,
        colors=colors,
        scan_rows=scan_rows,
        row_enable=scan_rows == 1,
        layout=layout,
        panels=Panels(width=panel_width, height=panel_height, start="bottom-right"),
        depth=kind.depth if depth is None else depth,
    )
    if adapter := _adapter(kind, display):
        used = (scan_rows - 1).bit_length()
        pins = _adapter_pins(adapter, used, display.count)
        display = replace(display, pins=pins, tie_low=adapter.address[used:])
        if display.link == "uart":
            display = replace(display, baud=12_000_000)
    return _deepest_that_works(display) if depth is None else _at_depth(display, depth)


def _height_and_rows(
    kind: PanelKind, lines: int, height: int | None, panel_height: int | None, scan_rows: int | None
) -> tuple[int, int]:
    """A panel's height and its number of scanned rows. If one is not given, it follows from the other."""
    lit = kind.bands * lines
    panel_height = panel_height or (
        lit * scan_rows if scan_rows else _most_common_size("height", height, kind.heights)
    )
    scan_rows = scan_rows or max(1, panel_height // lit)
    if panel_height != lit * scan_rows or scan_rows > 32:
        outdoor = lines < kind.folded_lines and panel_height == kind.bands * kind.folded_lines * scan_rows
        cure = "this one is folded, so give --fold" if outdoor else "change --panel-height or --scan-rows"
        raise InputError(
            f"such a panel lights {lit} lines in each of up to 32 scanned rows, and {scan_rows} rows do not"
            f" make one of {panel_height} lines; {cure}"
        )
    return panel_height, scan_rows


def _most_common_size(side: str, sign: int | None, sold: tuple[int, ...]) -> int:
    for size in sold:
        if sign is None or sign % size == 0:
            return size
    raise InputError(
        f"--{side} {sign} is not a whole number of panels of {either(sold)} pixels;"
        f" change it, or give --panel-{side}"
    )


def _deepest_that_works(display: Display) -> Display:
    """The display, with its depth reduced if that is needed to fit the board without flicker."""
    depths = range(display.depth, 1, -1)
    return _at_depth(display, next((depth for depth in depths if not objection(display, depth)), 1))


def _at_depth(display: Display, depth: int) -> Display:
    return with_possible_baud(
        with_fitting_store(replace(display, depth=depth, frame_bits=None, spi_mhz=None))
    )


def objection(display: Display, depth: int) -> str | None:
    """Why the sign should not have this depth: the cause of a refusal or a warning, or a slow refresh."""
    try:
        deeper = _at_depth(display, depth)
        verify(deeper, find_board(deeper))
        figures = figures_of(deeper)
    except InputError as error:
        return str(error).partition(";")[0]
    if figures["warnings"]:
        return figures["warnings"][0].partition(";")[0]
    if depth > _AMPLE_DEPTH and figures["refresh_hz"] < _AMPLE_REFRESH_HZ:
        return f"the light repeats at only {figures['refresh_hz']:.0f} Hz"
    return None


def _adapter(kind: PanelKind, display: Display) -> Hub75Adapter | None:
    return find_board(display).hub75 if kind.has_adapter else None


def _adapter_pins(adapter: Hub75Adapter, address_bits: int, chains: int) -> tuple[tuple[str, str], ...]:
    buses = {"row": adapter.address[:address_bits], "dai": adapter.data[:chains]}
    numbered = [(f"{bus}{bit}", pin) for bus, pins in buses.items() for bit, pin in enumerate(pins)]
    return (*adapter.controls.items(), *numbered)


def described(kind: PanelKind, display: Display) -> str:
    """A one-line description of the sign."""
    panels = display.panels
    assert panels
    across, down = display.width // panels.width, display.height // panels.height
    number = f"{across} by {down} {kind.name} panels" if across * down > 1 else f"one {kind.name} panel"
    ports = " on two ports" * (display.count > kind.chains)
    return f"{number} of {panels.width}x{panels.height}{ports}, with {display.scan_rows} scanned rows"


def commented(kind: PanelKind, display: Display) -> str:
    """The text of display.toml. Keys that a sign may need to change are included, commented out."""
    layout, panels, is_rgb = display.layout, display.panels, len(display.colors) > 1
    assert panels
    has_two_ports = display.count > kind.chains
    is_stacked = display.height > panels.height * (1 + has_two_ports)
    data_wires = (
        "R1, G1, B1, R2, G2 and B2" if is_rgb else "one data wire"
    ) + " for each port" * has_two_ports
    lines = [
        f"# A sign of {described(kind, display)}.",
        "# `dmchain check` says what it will do. Directions are as seen from the front.",
        "",
        "[chain]",
        line("chip", display.chip.name, "stands for any plain shift register with a latch"),
        line("length", display.length, "16 outputs each, in each chain, through all the panels"),
        line("count", display.count, data_wires),
        line("vcc", display.vcc, "the panels' supply, in volts"),
        line("clock_mhz", kind.clock_mhz, "lower it if the picture sparkles"),
        line("readback", False, "no wire comes back"),
        bool(kind.invert)
        and line("invert", kind.invert, "a low bit lights an LED, and so does a high enable"),
        "",
        "[display]",
        line("width", display.width, "pixels, of the whole sign"),
        line("height", display.height, "pixels"),
        line("colors", display.colors, '"BGR" if red and blue are swapped' if is_rgb else "R, G, B or W"),
        line("gamma", display.gamma, 'or "cie"'),
        *grey_lines(display),
        line("scan_rows", display.scan_rows, f"sold as 1/{display.scan_rows} scan"),
        not display.row_enable and line("row_enable", False, "the addressed row is always powered"),
        line("blank_ns", 2000, "if lit pixels leave ghosts in other lines", active=False),
        "",
        "[layout]",
        line("start", layout.start, "the leftmost pixel is sent first, and goes farthest"),
        is_rgb and line("color_by", layout.color_by, "each colour has its own data wire"),
        layout.bands > 1 and line("bands", layout.bands, "and so has each half of a panel"),
        line("interleave", True, f"row r lights lines r, r + {display.scan_rows} and so on"),
        layout.fold and line("fold", layout.fold, "a chain takes this many pixels of each line in turn"),
        layout.fold
        and line("fold_reversed", True, "the upper line is sent first", active=layout.fold_reversed),
        "",
        "[panels]",
        line("width", panels.width, "pixels, of one panel"),
        line("height", panels.height, "pixels"),
        line(
            "start",
            panels.start,
            f"the panel that the {'first port' if has_two_ports else 'FPGA'} is plugged into",
        ),
        is_stacked and line("serpentine", True, "if the cable comes back along the next line", active=False),
        is_stacked and line("rotate_return", 180, "through panels that hang upside down", active=False),
        "",
        "[board]",
        line("name", display.board, ", ".join(BOARDS)),
        *link_lines(display),
        line("boot", "test", "show a pattern until the host's first request", active=False),
    ]
    adapter = _adapter(kind, display)
    return joined(lines + (_adapter_lines(adapter, display) if adapter else []))


def _adapter_lines(adapter: Hub75Adapter, display: Display) -> list[object]:
    address = [pin for pin in adapter.address if pin not in display.tie_low]
    used, unused = (", ".join(letters) for letters in ("ABCDE"[: len(address)], "ABCDE"[len(address) :]))
    second = "; a second port's data on PMOD2" * (display.count > len(adapter.data) // 2)
    return [
        bool(unused) and line("tie_low", display.tie_low, f"{unused}, which the panel may ground"),
        "",
        f"[board.pins]              # the HUB75 adapter on PMOD1A and PMOD1B{second}",
        line("clk", adapter.controls["clk"], "CLK"),
        line("lat", adapter.controls["lat"], "LAT"),
        line("en_n", adapter.controls["en_n"], "OE"),
        bool(used) and line("row", address, used),
        line("dai", adapter.data[: display.count], "R1, G1, B1, R2, G2, B2"),
    ]
