"""Pins a release: writes what the imported dmchain does into the folder that is named for its version.

Put the displays to keep in VERSION/displays, with those that `main` names, and the commit in
programs.py. Unpack that commit as HOME/dmchain, and run this in tests/:

    PYTHONPATH=HOME:. python -m release.record VERSION

This script follows the newest release; an older one keeps the records that it has.
Never record a version with later code: the tests would then compare that code with itself.
"""

import importlib
import json
import os
import pkgutil
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

import dmchain
from dmchain.display import Timing, load
from dmchain.host import Device
from dmchain.host.show import flash_image, show_frames
from dmchain.platforms import BOARDS
from dmchain.protocol import parse_reply
from dmchain.protocol.build import Build
from dmchain.protocol.show import ADDRESS
from dmchain.sim import Simulation

from . import behaviour, sender, service, surface
from .board import FakeBoard
from .programs import Program

# An instance's attributes are public only where the manual or a docstring names them.
DOCUMENTED = """display timing port timeout_s panel engine trace cycles stride between_runs
    clock_hz system_hz divider limit warnings counts due_s flashed_digest is_outdated""".split()

EXPORTS = ["DM13H: link", "DM133: levels", "DM631: levels", "DM137: models", "0.2.0/displays/show.toml: link"]
EXPORTS += ["DM13H: pixels", "DM634: pixels", "DM133: wishbone", "0.3.0/displays/spi.toml: link"]
EXPORTS += ["0.3.0/displays/values.toml: levels"]


def public_modules():
    found = pkgutil.walk_packages(dmchain.__path__, "dmchain.")
    names = sorted(module.name for module in found if not module.name.endswith("__main__"))
    return [name for name in names if hasattr(importlib.import_module(name), "__all__")]


def public_names():
    return {
        name: facts
        for name, facts in surface.names(public_modules()).items()
        if not facts.pop("attribute", False) or name.rpartition(".")[2] in DOCUMENTED
    }


def replies(config):
    """What the gateware says while it shows a picture and finds an open LED, and what each reply means."""
    heard = bytearray()
    with Simulation(display := load(config)) as bench:
        read = bench.port.read

        def overhear(size):
            heard.extend(data := read(size))
            return data

        bench.port.read = overhear
        bench.inject("open:0:1:5")
        with Device(display, bench.port) as device:
            device.show(behaviour.picture(display))
            device.diagnose()
    parsed = {reply.hex(): parse_reply(reply) for reply in bytes(heard).split(b"\0")[:-1] if reply}
    return {
        text: {type(reply).__name__: {key: n for key, n in asdict(reply).items() if key != "reserved"}}
        for text, reply in parsed.items()
    }


def saved_state(config):
    with FakeBoard(display := load(config)).plugged_in() as port, Device(display, port) as device:
        device.show(behaviour.picture(display))
        device.set_gbc([[100, 60]], high_threshold=True)
        device.set_brightness(40)
    return json.loads(behaviour.state_file(port).read_text())


def stored_show(config):
    """The bytes that a build puts behind the bitstream, and the frames that they stand for."""
    frames = show_frames(display := load(config))
    return {
        "address": ADDRESS,
        "bytes": flash_image(display, frames)[ADDRESS:].hex(),
        "pictures": [sum(level << n for n, level in enumerate(frame.levels.tolist())) for frame in frames],
        "seconds": [frame.seconds for frame in frames],
    }


def stored_message(config, kind, scratch):
    """The files that `serve` leaves after a diagnosis and a message, and what it told of them."""
    with Program().emulate(config, scratch / kind, "--fault", "open:0:1:5") as port:
        with service.serving(Program(), config, port) as (_, http_port):
            service.call(http_port, "PUT", "/api/brightness", b'{"percent": 40}')
            service.call(http_port, "POST", "/api/diagnose", b"{}")
            service.call(http_port, "PUT", f"/api/{kind}", service.MESSAGES[kind])
            told = service.remembered(http_port)
        files = {name: behaviour.state_file(port, name).read_text() for name in (".", "messages", "faults")}
    return {"files": files, "told": told}


def build(config):
    """What a bitstream at the ideal clock answers to BUILD."""
    return asdict(Build.of(Timing(load(config))))


def flashed_sender(config, scratch):
    """The bytes of a microcontroller that has this release's sender, and the light that they give."""
    _, writes = sender.run(config, scratch)
    with Simulation(load(config)) as sim:
        return {"writes": writes, "light": sender.play(writes, sim)}


def main(folder, scratch):
    print(f"Recording {dmchain.__path__[0]}")
    os.environ["XDG_STATE_HOME"] = str(scratch)
    displays = {path.name: path for path in sorted(folder.glob("displays/*.toml"))}
    small = displays["small.toml"]
    pinouts = {f"{b}: {wiring}": behaviour.pinout(b, wiring) for b in BOARDS for wiring in behaviour.WIRINGS}
    records = {
        "modules": {"modules": public_modules()},
        "names": public_names(),
        "commands": surface.commands(),
        "reports": behaviour.report_keys(small, scratch),
        "requests": behaviour.requests(),
        "replies": replies(small),
        "pinouts": {name: pins for name, pins in pinouts.items() if pins},
        "levels": {name: behaviour.levels(path) for name, path in displays.items()},
        "state": saved_state(small),
        "ports": {name: behaviour.exported_ports(*name.split(": ")) for name in EXPORTS},
        "show": stored_show(displays["show.toml"]),
        "registers": {wiring: behaviour.registers(wiring) for wiring in ("DM133", "DM137", "DM13H", "DM631")},
        "builds": {name: build(path) for name, path in displays.items()},
        "sender": {name: sender.run(path, scratch)[0] for name, path in displays.items()},
        "flashed": {name: flashed_sender(displays[name], scratch) for name in ("small.toml", "spi.toml")},
        "messages": {k: stored_message(displays["digits.toml"], k, scratch) for k in service.MESSAGES},
    }
    for name, entries in records.items():
        # One entry a line, so that the files can be read and searched.
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(__file__).parent / sys.argv[1], Path(scratch))
