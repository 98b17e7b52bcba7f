"""What the imported dmchain makes of fixed inputs, seen only through its public names and its commands."""

import hashlib
import json
import re
import time
from functools import cache
from pathlib import Path

import numpy as np
import platformdirs

from dmchain import platforms, protocol
from dmchain.chips import CHIPS
from dmchain.display import Display, load
from dmchain.errors import InputError
from dmchain.host import Device
from dmchain.host.client import Client

from .board import FakeBoard, board_for
from .programs import Program
from .service import http_answers

WIRINGS = {
    "DM133": {"short_sense": True},
    "DM137": {"count": 2},
    "DM13H": {"count": 2, "scan_rows": 4, "depth": 8},
    "DM13H one-hot": {"scan_rows": 2, "row_select": "one-hot", "readback": False},
    "DM13H wall": {"count": 8, "scan_rows": 8, "depth": 10},
    "DM631": {"pwm_clock": "external"},
    "DM634": {},
    # From 0.2.0 on:
    "DM13A HUB75": {"count": 6, "scan_rows": 16, "depth": 8, "row_enable": False},
    "DM137 shift": {"scan_rows": 8, "row_select": "shift", "invert": ("dai",)},
    "DM633": {},
}

INTERFACES = {"link": {}, "levels": {"link": False}} | {k: {"interface": k} for k in ("pixels", "wishbone")}


def wired(name, **more):
    return Display(chip=CHIPS[name.split()[0]], length=2, width=4, height=2, **WIRINGS[name], **more)


def picture(display):
    """At the display's own size, with no symmetry; grey for a white sign, and black or white at depth 1."""
    shape = (display.height, display.width, 3)[: 2 if display.colors == "W" else 3]
    values = (np.arange(np.prod(shape)) ** 2 * 37 + 255) % 256
    return (values if display.depth > 1 else 255 * (values > 127)).astype(np.uint8).reshape(shape)


def levels(config):
    """What a board is told to show."""
    board = board_for(display := load(config))
    with Device(config, board) as device:
        device.show(picture(display))
    return board.levels


def pinout(board, wiring):
    """None where the board has too few pins."""
    try:
        pins = platforms.pin_table(wired(wiring, board=board))
    except InputError:
        return None
    return {pin.wire: f"{pin.direction} {pin.header} {pin.fpga}" for pin in pins}


@cache
def exported_ports(wiring, kind):
    """The direction and width of each port of the exported top module. `kind` is models, or an interface."""
    display = load(Path(__file__).parent / wiring) if wiring.endswith(".toml") else wired(wiring)
    if kind == "models":
        top, verilog = "dmchain_chips", platforms.export_models(display)
    else:
        top, verilog = "dmchain", platforms.export(display, **INTERFACES[kind])
    module = re.search(rf"^module {top}\b.*?^endmodule", re.sub("//.*", "", verilog), re.S | re.M)[0]
    module = re.sub(r"\bfunction\b.*?\bendfunction\b", "", module, flags=re.S)
    ports = re.findall(r"\b(input|output|inout)\s+(?:(?:wire|reg)\s+)?(?:\[(\d+):0\]\s*)?(\w+)", module)
    return {name: f"{direction} {int(top_bit or 0) + 1}" for direction, top_bit, name in ports}


def registers(wiring):
    """The macros of the Wishbone header: the offsets, the fields, and the codes of jobs and faults."""
    header = platforms.export_header(wired(wiring), interface="wishbone")
    return dict(re.findall(r"^#define (\S+) +(\S.*)", header, re.M))


def requests():
    """Whole packets, then each request and payload that a Client sends for each kind of display."""
    found = {"long packet": protocol.packet(2, bytes([0, *range(1, 256), 7, 0]), 15).hex()}
    found |= {r.name: protocol.packet(r, b"\x01\0\xfe", r ^ 5).hex() for r in protocol.Request}
    for name in "DM133", "DM137", "DM13H", "DM631", "DM634":
        client = Client(display := wired(name), board := FakeBoard(display))
        client.identify()
        client.send_levels(np.arange(display.outputs) * 2731 % 2**display.depth)
        if name in ("DM133", "DM13H", "DM634"):
            client.set_gbc(11 + 13 * np.arange(display.count * 2).reshape(-1, 2))
        if name == "DM13H":
            client.set_gbc(100, high_threshold=False)
            client.set_gbc(1, sleep=True)
        if name == "DM137":
            client.set_dimming(77)
        if name == "DM631":
            client.set_curve(16 * np.arange(256))
            client.send_levels(48 * np.arange(display.outputs))
        client.restart()
        found[name] = board.requests
    return found | _requests_of_revision_3()


def _requests_of_revision_3():
    build, folder = {"system_khz": 48_000, "digest": 0}, Path(__file__).parent / "0.3.0/displays"
    show, values = (FakeBoard(load(folder / name), build) for name in ("dithered.toml", "values.toml"))
    client = Client(show.display, show)
    client.identify()
    client.read_build()
    client.dim_show(77)
    client = Client(values.display, values)
    client.identify()
    client.set_curve(257 * np.arange(256))
    client.load_curve()
    client.send_values(np.arange(values.display.outputs) * 5)
    return {"dimmed show": show.requests, "stored values": values.requests}


def state_file(port, folder="."):
    """`serve` keeps the message in the folder "messages", and the known faults in "faults"."""
    name = hashlib.sha256(port.encode()).hexdigest()[:16] + ".json"
    return Path(platformdirs.user_state_dir("dmchain"), folder, name)


def emulated(folder, is_ready):
    """A running emulator's report, as soon as it is ready or has had time enough."""
    path, deadline = folder / "report.json", time.monotonic() + 60
    while True:
        report = json.loads(path.read_text()) if path.exists() else {}
        if is_ready(report) or time.monotonic() > deadline:
            return report
        time.sleep(0.05)


def report_keys(config, folder):
    """The keys of each command's report and of each HTTP answer. A build's are the fields of Report."""
    program, fault = Program(), ("--fault", "open:0:1:5")
    reports = {"check": program.command("check", config, "--json")}
    program.command("simulate", config, "--out", folder / "simulate", "--diagnose", "--gbc", 9, *fault)
    program.command("replay", config, folder / "simulate/trace.vcd", "--out", folder / "replay")
    with program.emulate(config, folder / "emulate", *fault) as port:
        reports["diagnose"] = program.command("diagnose", config, "--port", port, "--json", status=1)
        emulated(folder / "emulate", bool)
        answers = http_answers(program, config, port)
    reports |= {
        name: (folder / name / "report.json").read_text() for name in ("simulate", "replay", "emulate")
    }
    found = {name: json.loads(text) for name, text in reports.items()} | answers
    return {name: sorted(set(_keys(value))) for name, value in found.items()}


def _keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from _keys(item, f"{prefix}{key}.")
