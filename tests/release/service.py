"""A client of `serve`'s HTTP API, written from the manuals of 0.2.0 and 0.3.0."""

import json
import re
import socket
import struct
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

from dmchain.display import load

MESSAGES = {
    "text": '{"text": "4.2\N{DEGREE SIGN}", "color": "white", "align": "right"}'.encode(),
    "picture": (Path(__file__).parent / "0.3.0/displays/ramp.png").read_bytes(),
}


@contextmanager
def serving(program, config, port):
    """Yields the DDP port and the HTTP port of a running `serve`."""
    flags = "--port", port, "--ddp-port=0", "--no-sacn", "--no-artnet"
    with program.running("serve", config, *flags) as output:
        ddp_port = int(re.search(r"DDP on port (\d+)", output.readline())[1])
        yield ddp_port, int(re.search(r"http://127.0.0.1:(\d+)/", output.readline())[1])


def http_answers(program, config, port):
    """The answer to each call, under a name that holds its verb, route, status and content type."""
    display = load(config)
    values = 3 * display.width * display.height
    calls = [
        ("GET", "/", None),
        ("PUT", "/api/frame?wait=0", struct.pack("<f", 127.5) * values),
        ("PUT", "/api/frame", b"\xff" * values),
        ("PUT", "/api/brightness", b'{"percent": 40}'),
        ("PUT", "/api/brightness", b'{"percent": 400}'),
        ("POST", "/api/diagnose", b"{}"),
        ("POST", "/api/restart", b""),
        *(("GET", f"/api/{name}", None) for name in ("state", "faults", "picture", "levels", "segments")),
        ("PUT", "/api/text", b'{"text": "1", "color": "amber", "align": "left"}'),
        ("PUT", "/api/text", b'{"color": "red"}'),
        ("PUT", "/api/picture", MESSAGES["picture"]),
        ("DELETE", "/api/message", None),
    ]
    with serving(program, config, port) as (ddp_port, http_port):
        _become_a_sender(ddp_port, http_port, values)
        return dict(call(http_port, *each) for each in calls)


def remembered(http_port):
    """What `serve` tells of the things that survive its restart."""
    state, faults, levels, segments = (
        call(http_port, "GET", f"/api/{name}")[1] for name in ("state", "faults", "levels", "segments")
    )
    for fault in faults["faults"]:
        del fault["words"]  # they may be reworded
    kept = {key: state[key] for key in ("brightness", "message", "diagnosis")}
    return kept | faults | levels | {"segments": segments["segments"][:2]}


def _become_a_sender(ddp_port, http_port, values):
    """Sends a black frame, and waits until the state lists who sent it."""
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(
            struct.pack(">4BIH", 0x41, 1, 0x0B, 1, 0, values) + bytes(values), ("127.0.0.1", ddp_port)
        )
    deadline = time.monotonic() + 60
    while not call(http_port, "GET", "/api/state")[1]["senders"] and time.monotonic() < deadline:
        time.sleep(0.02)


def call(http_port, verb, route, body=None):
    with closing(HTTPConnection("127.0.0.1", http_port, timeout=120)) as connection:
        connection.request(verb, route, body)
        response = connection.getresponse()
        kind = response.headers.get_content_type()
        return f"{verb} {route}: {response.status} {kind}", json.load(response) if "json" in kind else None
