"""Draws the manual's pictures from simulations: python docs/draw.py"""

import re
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from dmchain.display import Display, Layout, load
from dmchain.host.client import Client
from dmchain.host.pictures.drawing import draw_wiring
from dmchain.host.pictures.levels import to_levels
from dmchain.host.pictures.patterns import test_pattern
from dmchain.host.pictures.render import render
from dmchain.sim import Simulation

HERE = Path(__file__).parent
WIDTH, MARGIN, ROW = 900, 70, 28

Action = Callable[[Client], object]


def waveform(pins: dict[str, Any], names: list[str], start_ns: float, end_ns: float, title: str) -> str:
    def x(ns: float) -> str:
        return f"{MARGIN + (ns - start_ns) / (end_ns - start_ns) * (WIDTH - MARGIN - 10):.1f}"

    height = ROW * len(names) + 52
    parts = [
        f'<rect width="{WIDTH}" height="{height}" fill="#fff"/><text x="6" y="16">{escape(title)}</text>'
    ]
    grid_ns = min(step for step in (100, 200, 500, 1e3, 2e3, 5e3, 1e4) if (end_ns - start_ns) / step < 14)
    for ns in np.arange(0, end_ns - start_ns - grid_ns / 2, grid_ns):
        parts.append(f'<path d="M{x(start_ns + ns)} 24V{height - 20}" stroke="#ddd"/>')
        parts.append(f'<text x="{x(start_ns + ns)}" y="{height - 6}" fill="#666">{ns / 1000:g} us</text>')
    for n, name in enumerate(names):
        times, values = pins[name]
        levels = np.append(1 - values[:1] % 2 if len(values) else 0, values % 2).astype(int)
        first, last = np.searchsorted(times, [start_ns, end_ns])
        low = 48 + ROW * n
        path = f"M{MARGIN} {low - 16 * levels[first]}"
        path += "".join(f"H{x(times[i])}V{low - 16 * levels[i + 1]}" for i in range(first, last))
        parts.append(f'<text x="6" y="{low - 3}">{name}</text>')
        parts.append(f'<path d="{path}H{x(end_ns)}" fill="none" stroke="#0550ae"/>')
    size = f'viewBox="0 0 {WIDTH} {height}" font-family="monospace" font-size="12"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}>\n' + "\n".join(parts) + "\n</svg>\n"


def draw(file: str, title: str, action: Action, gesture: str, names: str, **settings: Any) -> None:
    """Runs `action` with OUT13 of one chip open, and draws the first stretch of edges that matches `gesture`.

    In `gesture`, C, L, E and O are rises of the clock, LAT, EN and OS or DATASEL; c, l, e and o are falls.
    """
    display = Display(**{"length": 1, "width": 5, "height": 1, "baud": 12_000_000} | settings)
    with Simulation(display, record=True, seed=None) as sim:
        sim.inject("open:0:0:13")
        client = Client(display, sim.port)
        client.send_levels(np.random.default_rng(3).integers(0, 2**display.depth, display.outputs))
        sim.measure()
        action(client)
        pins = sim.pin_changes()
    letters = {"clk": "cC", "lat": "lL", "en_n": "eE", "os": "oO", "datasel": "oO"}
    edges = sorted(
        (time, letters[pin][int(value)])
        for pin in letters.keys() & pins.keys()
        for time, value in zip(*pins[pin], strict=True)
    )
    match = re.search(gesture, "".join(letter for _, letter in edges))
    assert match, file
    start_ns, end_ns = edges[match.start()][0] - 60, edges[match.end() - 1][0] + 100
    (HERE / "images" / f"{file}.svg").write_text(waveform(pins, names.split(), start_ns, end_ns, title))


def main() -> None:
    (HERE / "images").mkdir(exist_ok=True)
    wall = load(HERE.parent / "examples" / "wall.toml")
    with Simulation(wall) as sim:
        client = Client(wall, sim.port)
        client.send_levels(to_levels(wall, test_pattern("rainbow", wall.width, wall.height)))
        render(wall, sim.measure().levels).save(HERE / "images" / "wall.png", optimize=True)
    snake = Display(chip="DM13H", length=2, width=6, height=4, colors="W", layout=Layout(serpentine=True))
    draw_wiring(snake).save(HERE / "images" / "wiring.png")

    def gbc(code: int) -> Action:
        return lambda client: client.set_gbc(code)

    def test(method: str) -> Action:
        return lambda client: client.diagnose(method)

    nothing: Action = Client.identify
    basic, bits = "clk lat dai", "(Cc){16}"
    alarm, serial = f"{basic} en_n alarm_n", f"{basic} en_n dao"
    gbc_of_test = "(?<=E.{32})L(Cc){4}l(Cc){10}Ll"  # EN rises before it, unlike start-up's
    first_test = "Ll(Cc){40}(?=(Cc){152}Ll(Cc){585}L)"  # a read, a test, a read, a listen and a frame
    for chip, file, title, action, gesture, names in (
        ("DM133", "gbc", "GBC 100101", gbc(0b100101), "Eo(Cc){6}LlO(Cc){3}", f"{basic} datasel en_n"),
        ("DM133", "walk", "the 1 walks past the open OUT13", test("walk"), f"(LlCceE){{4}}(?={bits})", alarm),
        ("DM137", "smart", "smart open test, OUT13 open", test("smart"), f"LlOoeLEl{bits}", f"{serial} os"),
        (
            "DM137",
            "ones",
            "all-ones open test, OUT13 open",
            test("all-ones"),
            "LelLlCEc(Cc){15}",
            serial,
        ),
        ("DM13H", "gbc", "GBC 1001011, SV 1", gbc(0b1001011), gbc_of_test, serial),
        ("DM13H", "smart", "smart open test, OUT13 open", test("smart"), "LClLlcCc(Cc){16}", serial),
        ("DM13H", "ones", "real-time open test on all ones", test("all-ones"), "LeCclCEc(Cc){15}", serial),
        ("DM631", "internal", "to the internal oscillator", nothing, "C(Ll){3}Lc(Cc){3}l", basic),
        (
            "DM631",
            "open",
            "open test: OUT15, 14 and 13 come out",
            test("all-ones"),
            first_test,
            f"{basic} dao",
        ),
        ("DM634", "gbc", "GBC 1011111, O/S 0", gbc(0b1011111), "(Cc){2}C(Ll){4}c(Cc){8}Ll(Cc){2}", basic),
    ):
        draw(f"{chip.lower()}-{file}", f"{chip}: {title}", action, gesture, names, chip=chip)
    external = {"chip": "DM631", "pwm_clock": "external"}
    gesture = "C(Ll){2}Lc(Cc){2}l"
    draw("dm631-external", "DM631: to an external GCK", nothing, gesture, f"{basic} gck", **external)
    scanned = {"chip": "DM13H", "depth": 4, "scan_rows": 2}
    title = "DM13H, two rows, 25 MHz: a plane shines while the next is shifted"
    draw("scan", title, nothing, "L[^L]?e([^L]*L){4}", f"{basic} en_n row row_en", **scanned)


if __name__ == "__main__":
    main()
