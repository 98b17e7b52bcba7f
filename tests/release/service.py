"""A client of `serve`'s HTTP API, written from the manual of 0.2.0."""

import json
import re
import socket
import struct
import time
from contextlib import closing
from http.client import HTTPConnection

from dmchain.display import load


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
        *(("GET", f"/api/{name}", None) for name in ("state", "faults", "picture", "levels")),
    ]
    with program.running(
        "serve", config, "--port", port, "--ddp-port=0", "--no-sacn", "--no-artnet"
    ) as output:
        ddp_port = int(re.search(r"DDP on port (\d+)", output.readline())[1])
        http_port = int(re.search(r"http://127.0.0.1:(\d+)/", output.readline())[1])
        _become_a_sender(ddp_port, http_port, values)
        return dict(_call(http_port, *call) for call in calls)


def _become_a_sender(ddp_port, http_port, values):
    """Sends a black frame, and waits until the state lists who sent it."""
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(
            struct.pack(">4BIH", 0x41, 1, 0x0B, 1, 0, values) + bytes(values), ("127.0.0.1", ddp_port)
        )
    deadline = time.monotonic() + 60
    while not _call(http_port, "GET", "/api/state")[1]["senders"] and time.monotonic() < deadline:
        time.sleep(0.02)


def _call(http_port, verb, route, body=None):
    with closing(HTTPConnection("127.0.0.1", http_port, timeout=120)) as connection:
        connection.request(verb, route, body)
        response = connection.getresponse()
        kind = response.headers.get_content_type()
        return f"{verb} {route}: {response.status} {kind}", json.load(response) if "json" in kind else None
