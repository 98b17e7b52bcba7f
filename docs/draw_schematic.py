"""Draws the reference schematic of examples/own-board.toml: python docs/draw_schematic.py"""

from pathlib import Path

import schemdraw
from schemdraw import elements

from dmchain.display import load, power
from dmchain.platforms import pin_table

HERE = Path(__file__).parent
DISPLAY = load(HERE.parent / "examples" / "own-board.toml")
PIN = {pin.wire: pin.fpga for pin in pin_table(DISPLAY)}
PITCH = 0.7

Pins = list[tuple[str, str, str]]  # each pin's name, number and net, from the top down


def part(
    drawing: schemdraw.Drawing, at: tuple[float, float], title: str, left: Pins, right: Pins, width: float
) -> None:
    """A box with a labelled net at each pin. Pins with the same label are joined."""
    rows = max(len(left), len(right))
    pins = [
        elements.IcPin(name, number, side, slot=f"{rows - n}/{rows}", anchorname=f"{side}{n}", lblsize=10)
        for side, column in (("left", left), ("right", right))
        for n, (name, number, _) in enumerate(column)
    ]
    box = elements.Ic(
        size=(width, PITCH * (rows + 0.6)), pins=pins, pinspacing=PITCH, leadlen=1.3, plblsize=9
    )
    drawing.add(box.right().at(at).label(title, "top"))
    for side, column in ("left", left), ("right", right):
        for n, (_, _, net) in enumerate(column):
            x, y = box.absanchors[f"{side}{n}"]
            label = elements.Label().at((x - 0.15 * (side == "left"), y))
            drawing.add(
                label.label(f" {net} ", halign="right" if side == "left" else "left", color="#0645ad")
            )


def between(
    drawing: schemdraw.Drawing,
    at: tuple[float, float],
    top: str,
    element: elements.Element,
    value: str,
    bottom: str,
) -> None:
    """A two-terminal part between two nets."""
    drawing.add(element.at(at).down().length(2).label(value, "bottom"))
    for y, net in (0.3, top), (-2.4, bottom):
        drawing.add(elements.Label().at((at[0], at[1] + y)).label(net, color="#0645ad"))


def driver(data_in: str, data_out: str, rext: str) -> tuple[Pins, Pins]:
    left = [
        ("VCC", "24", "5V"),
        ("DAI", "2", data_in),
        ("DCK", "3", "DCK"),
        ("LAT", "4", "LAT"),
        ("GND", "1", "GND"),
    ]
    return left, [
        ("OUT0-15", "5-20", "…"),
        ("DAO", "22", data_out),
        ("REXT", "23", rext),
        ("SOMODE", "21", "GND"),
    ]


def draw(drawing: schemdraw.Drawing) -> None:
    supplies = [
        ("VCCIO", "1 22 33", "3V3"),
        ("VCC", "5,30", "1V2"),
        ("VCCPLL", "29", "VPLL"),
        ("VPP_2V5", "24", "3V3"),
    ]
    control = [
        ("CRESET_B", "8", "RESET"),
        ("CDONE", "7", "DONE"),
        ("G0", str(DISPLAY.oscillator_pin), "OSC"),
        ("GND", "pad", "GND"),
    ]
    wires = [(wire, PIN[wire], wire.upper() + "_3V3" * (wire not in ("rx", "tx"))) for wire in PIN]
    flash = [("SS", "16", "F_CS"), ("SCK", "15", "F_CLK"), ("SO", "14", "F_DI"), ("SI", "17", "F_DO")]
    part(drawing, (0, 0), "U1  iCE40UP5K, SG48", supplies + control, wires + flash, 3.6)

    inputs = [
        ("VCC", "20", "5V"),
        ("DIR", "1", "5V"),
        ("A1", "2", "CLK_3V3"),
        ("A2", "3", "LAT_3V3"),
        ("A3", "4", "DAI0_3V3"),
    ]
    inputs += [("A4-8", "5-9", "GND"), ("OE, GND", "19,10", "GND")]
    part(
        drawing,
        (11, 2),
        "U2  74AHCT245",
        inputs,
        [("B1", "18", "CLK_5V"), ("B2", "17", "LAT"), ("B3", "16", "D0")],
        3,
    )
    inputs = [
        ("VCC", "20", "3V3"),
        ("DIR", "1", "3V3"),
        ("A1", "2", "D4"),
        ("A2-8", "3-9", "GND"),
        ("OE, GND", "19,10", "GND"),
    ]
    part(drawing, (21, 3.4), "U3  74LVC245", inputs, [("B1", "18", "DAO0_3V3")], 3)
    memory = [("CS", "1", "F_CS"), ("CLK", "6", "F_CLK"), ("DI", "5", "F_DI"), ("DO", "2", "F_DO")]
    part(
        drawing,
        (21, -1.4),
        "U4  SPI flash",
        memory,
        [("VCC", "8", "3V3"), ("WP", "3", "3V3"), ("HOLD", "7", "3V3"), ("GND", "4", "GND")],
        3,
    )
    part(
        drawing,
        (11, -1.4),
        f"X1  {DISPLAY.oscillator_mhz:g} MHz",
        [("VDD", "", "3V3"), ("GND", "", "GND")],
        [("OUT", "", "OSC")],
        3,
    )

    suggested = power.suggested(DISPLAY)
    assert suggested
    (ohms,) = {each["rext_ohms"] for each in suggested.values()}
    for n in range(DISPLAY.length):
        part(drawing, (7.8 * n - 1, -7), f"U{5 + n}  DM634", *driver(f"D{n}", f"D{n + 1}", f"REXT{n}"), 2.9)
    resistors = [
        ("CLK_3V3", "3.3k", "GND"),
        ("LAT_3V3", "3.3k", "GND"),
        ("CLK_5V", "33", "DCK"),
        ("1V2", "100", "VPLL"),
    ]
    resistors += [("3V3", "10k", net) for net in ("RESET", "DONE", "F_CS")]
    resistors += [(f"REXT{n}", f"{ohms / 1000:g}k", "GND") for n in range(DISPLAY.length)]
    for n, (top, value, bottom) in enumerate(resistors):
        between(drawing, (2.8 * n - 2.5, -8.7), top, elements.ResistorIEC(), value, bottom)
    capacitors = [
        ("5V", "100n x 5"),
        ("5V", "10u"),
        ("3V3", "100n x 7"),
        ("3V3", "10u"),
        ("1V2", "100n x 2"),
        ("1V2", "10u"),
        ("VPLL", "100n"),
    ]
    for n, (net, value) in enumerate(capacitors):
        between(drawing, (3.2 * n - 2.5, -12.6), net, elements.Capacitor(), value, "GND")
    for n, (volts, colors) in enumerate([("4V2", "red"), ("5V", "green, blue")]):
        between(drawing, (20 + 3.2 * n, -12.6), volts, elements.LED(), colors, "its own OUT")
    note = "Not built. Pins with the same blue name are joined. Each 100n capacitor sits at one supply pin."
    drawing.add(elements.Label().at((12, -16.2)).label(note))


if __name__ == "__main__":
    with schemdraw.Drawing(canvas="svg", show=False, file=str(HERE / "images" / "schematic.svg")) as sheet:
        sheet.config(fontsize=11, lw=1.3, bgcolor="white", inches_per_unit=0.4, margin=0.6)
        draw(sheet)
