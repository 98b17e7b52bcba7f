"""Ready-made panels for `dmchain init`: from a sign's size to its display.toml."""

from dataclasses import dataclass, replace
from typing import Any

from ...chips import PLAIN_REGISTER, find_chip
from ...chips.assembler.program import OUTPUTS
from ...display import Display, Layout, Panels
from ...display.description import MAX_LENGTH, MAX_MODULATED_DEPTH
from ...display.read.validators import apply, either, whole
from ...display.review import VISIBLE_BELOW_HZ
from ...display.tables import MAX_SIDE
from ...errors import InputError
from ...platforms.fit.cures import verify
from ...platforms.fit.figures import figures_of
from ...platforms.fit.fit import with_fitting_store, with_own_pins, with_possible_baud
from ...platforms.ice40.boards import Hub75Adapter, find_board

WHOLE_LINES = "line"

ROW_DRIVERS: dict[str, dict[str, Any]] = {
    "decoder": {},
    # Its clock is A, and its data C. B blanks the rows, so it is an enable that is active low.
    "SM5368": {"row_select": "shift", "row_enable": True, "invert": ("row_en",)},
}
"""The keys of display.toml for each way in which a panel selects its rows."""
_SHIFT_WIRES = "row_clk", "row_en", "row_data"  # on A, B and C

_WIDEST_PANEL = 96  # of those that are sold folded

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
    #: The lines that each chain lights at once on a plain panel, and on those with --fold, the usual first.
    lines: int
    folded_lines: tuple[int, ...]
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

    def described(self, display: Display) -> str:
        """A one-line description of a sign of such panels."""
        panels = display.panels
        assert panels
        across, down = display.width // panels.width, display.height // panels.height
        number = f"{across} by {down} {self.name} panels" if across * down > 1 else f"one {self.name} panel"
        ports = " on two ports" * (display.count > self.chains)
        return f"{number} of {panels.width}x{panels.height}{ports}, with {display.scan_rows} scanned rows"


KINDS = {
    "hub75": PanelKind(
        name="HUB75",
        widths=(64, 32, 16),
        heights=(64, 32, 16),
        colors="RGB",
        bands=2,
        lines=1,
        folded_lines=(2, 4),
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
        folded_lines=(4,),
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
    row_driver: str = "decoder",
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

    if (name := others.setdefault("chip", PLAIN_REGISTER.name).strip().upper()) in ROW_DRIVERS:
        raise InputError(f"{name} drives a panel's rows, and not its columns; give it as --row-driver")
    chip = find_chip(name)
    if chip and chip.pwm:
        raise InputError(f"{chip.name} makes its own PWM, and these panels do not; leave out --chip")

    panel_height, scan_rows = _height_and_rows(kind, bool(fold), height, panel_height, scan_rows)
    panel_width = panel_width or _panel_width(kind, width, panel_height, fold)
    lines = panel_height // (kind.bands * scan_rows)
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
    if panel_width * lines % OUTPUTS:
        raise InputError(
            f"a panel {panel_width} pixels wide does not fill its chips of 16 outputs; change --panel-width"
        )
    if (length := width * height // (ports * kind.bands * scan_rows * OUTPUTS)) > MAX_LENGTH:
        raise InputError(f"that takes {length} chips a chain, of {MAX_LENGTH} at most; use fewer panels")

    layout = Layout(
        start="top-right",
        color_by="chain" if len(kind.colors) > 1 else "output",
        bands=kind.bands,
        interleave=True,
        fold=panel_width if fold == WHOLE_LINES else int(fold) if fold else None,
        fold_reversed=fold_first == "upper",  # what is sent first ends farthest along the chain
    )
    others |= {"row_enable": scan_rows == 1} | ROW_DRIVERS[row_driver if scan_rows > 1 else "decoder"]
    others["invert"] = kind.invert + others.get("invert", ())
    display = Display(
        **others,
        length=length,
        count=ports * kind.chains,
        clock_mhz=kind.clock_mhz,
        readback=False,
        width=width,
        height=height,
        colors=colors,
        scan_rows=scan_rows,
        layout=layout,
        panels=Panels(width=panel_width, height=panel_height, start="bottom-right"),
        depth=kind.depth if depth is None else depth,
    )
    if adapter := adapter_of(kind, display):
        rows = dict(zip(_row_wires(display), adapter.address, strict=False))
        data = {f"dai{chain}": pin for chain, pin in enumerate(adapter.data[: display.count])}
        pins = (*adapter.controls.items(), *rows.items(), *data.items())
        display = replace(display, pins=pins, tie_low=adapter.address[len(rows) :])
        if display.link == "uart":
            display = replace(display, baud=12_000_000)
    display = with_own_pins(display)
    return _deepest_that_works(display) if depth is None else _at_depth(display, depth)


def _row_wires(display: Display) -> tuple[str, ...]:
    """The wires on a panel's pins A, B and so on."""
    if display.row_select == "shift":
        return _SHIFT_WIRES
    return tuple(f"row{bit}" for bit in range((display.scan_rows - 1).bit_length()))


def _height_and_rows(
    kind: PanelKind, folded: bool, height: int | None, panel_height: int | None, scan_rows: int | None
) -> tuple[int, int]:
    """A panel's height and its number of scanned rows. If one is not given, it follows from the other."""
    if_folded = [kind.bands * lines for lines in kind.folded_lines]
    lit = if_folded if folded else [kind.bands * kind.lines]
    if scan_rows and not panel_height:
        heights = [lines * scan_rows for lines in lit]
        sold = (each for each in heights if each >= min(kind.heights) and (height or each) % each == 0)
        panel_height = next(sold, heights[0])
    panel_height = panel_height or _most_common_size("height", height, kind.heights)
    scan_rows = scan_rows or max(1, panel_height // lit[0])
    if panel_height / scan_rows not in lit or scan_rows > 32:
        outdoor = not folded and panel_height / scan_rows in if_folded
        cure = "this one is folded, so give --fold" if outdoor else "change --panel-height or --scan-rows"
        raise InputError(
            f"such a panel lights {either(lit)} lines in each of up to 32 scanned rows, and {scan_rows} rows"
            f" do not make one of {panel_height} lines; {cure}"
        )
    return panel_height, scan_rows


def _panel_width(kind: PanelKind, width: int | None, panel_height: int, fold: str | None) -> int:
    """The likeliest width of a panel. It changes the order of the bits only where whole lines are folded."""
    oblong = 2 * panel_height
    if fold != WHOLE_LINES:
        guess = _most_common_size("width", width, kind.widths)
        is_oblong = width and guess < panel_height and width % oblong == 0 and oblong % OUTPUTS == 0
        return oblong if is_oblong else guess
    width = width or min(oblong, kind.widths[0])
    if width > min(oblong, _WIDEST_PANEL):
        raise InputError(
            f"with --fold {WHOLE_LINES} the order of the bits depends on the width of one panel, and a sign"
            f" {width} wide may have several; give --panel-width"
        )
    return width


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
        return (
            f"the light repeats at only {figures['refresh_hz']:.0f} Hz. `check` accepts {VISIBLE_BELOW_HZ},"
            f" but above {_AMPLE_DEPTH} bits init wants {_AMPLE_REFRESH_HZ}; --depth {depth} overrules that"
        )
    return None


def adapter_of(kind: PanelKind, display: Display) -> Hub75Adapter | None:
    return find_board(display).hub75 if kind.has_adapter else None
