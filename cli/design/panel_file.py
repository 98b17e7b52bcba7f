"""The commented display.toml that `dmchain init` writes for ready-made panels."""

from ...chips import PLAIN_REGISTER
from ...display import Display
from ...display.read.validators import either
from ...platforms import BOARDS
from ...platforms.ice40.boards import Hub75Adapter
from ._common import grey_lines, joined, line, link_lines
from .panels import PanelKind, adapter_of, row_wires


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
    shifts_rows = display.row_select == "shift"
    inverted = kind.invert + ("row_en",) * shifts_rows
    inversions = ["a low bit lights an LED, and so does a high enable"] * bool(kind.invert)
    inversions += ["a high B blanks the rows"] * shifts_rows
    lines = [
        f"# A sign of {described(kind, display)}.",
        "# `dmchain check` says what it will do. Directions are as seen from the front.",
        "",
        "[chain]",
        line("chip", display.chip.name, _chip_remark(display)),
        line("length", display.length, "16 outputs each, in each chain, through all the panels"),
        line("count", display.count, data_wires),
        line("vcc", display.vcc, "the panels' supply, in volts"),
        line("clock_mhz", kind.clock_mhz, "lower it if the picture sparkles"),
        line("readback", False, "no wire comes back"),
        bool(display.invert) and line("invert", inverted, "; ".join(inversions)),
        "",
        "[display]",
        line("width", display.width, "pixels, of the whole sign"),
        line("height", display.height, "pixels"),
        line("colors", display.colors, '"BGR" if red and blue are swapped' if is_rgb else "R, G, B or W"),
        line("gamma", display.gamma, 'or "cie"'),
        *grey_lines(display),
        line("scan_rows", display.scan_rows, f"sold as 1/{display.scan_rows} scan"),
        not display.row_enable and line("row_enable", False, "the addressed row is always powered"),
        shifts_rows and line("row_select", "shift", "a shift register chooses the row"),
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
    adapter = adapter_of(kind, display)
    return joined(lines + (_adapter_lines(adapter, display) if adapter else []))


def _chip_remark(display: Display) -> str:
    if display.chip == PLAIN_REGISTER:
        return "stands for any plain shift register with a latch"
    others = display.chip.also_serves
    return f"also for {either(others, 'and')}" if others else "the panels' drivers"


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
        *(
            map(line, row_wires(display), address, "ABC")
            if display.row_select == "shift"
            else [bool(used) and line("row", address, used)]
        ),
        line("dai", adapter.data[: display.count], "R1, G1, B1, R2, G2, B2"),
    ]
