"""A sign in service: its commands as processes, and `serve` fed with DDP."""

import io
import json
import re
import socket
import struct
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager, redirect_stderr, redirect_stdout
from http.client import HTTPConnection
from pathlib import Path
from subprocess import PIPE
from unittest import mock

import pytest

from dmchain.cli import main

from ...host.service.browser import until
from .. import test_running

CONFIG = test_running.CONFIG.format(chip="DM631", length=1)
FAULT = {"kind": "open", "chain": 0, "chip": 0, "output": 4, "row": 0, "x": 3, "y": 0, "color": "R"}
RED, BLUE = (255, 0, 0), (0, 0, 255)


def levels_of(rgb, percent=100):
    return [round(round(rgb[color] / 255 * 4095) * percent / 100) for color in (1, 0, 2)] * 5 + [0]


def shows(rgb, percent=100):
    report = Path("live/report.json")
    until(lambda: report.exists() and json.loads(report.read_text())["levels"], levels_of(rgb, percent))


def run(command, *args, config="display.toml", port="port"):
    """The exit status, output and remarks of a command."""
    with (
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        mock.patch("signal.signal"),
        pytest.raises(SystemExit) as end,
    ):
        main([command, config, *args, "--port", port])
    return end.value.code, out.getvalue(), err.getvalue()


class Program:
    """A command in a process of its own, with a page."""

    def __init__(self, stack, command, *args, config="display.toml", stderr=PIPE):
        line = [sys.executable, "-m", "dmchain", command, config, *args]
        self.process = stack.enter_context(subprocess.Popen(line, stdout=PIPE, stderr=stderr, text=True))
        stack.callback(self.process.terminate)
        self.first = self.process.stdout.readline().strip()
        assert self.first, self.process.stderr.read()
        second = re.fullmatch(r"The page is at (http://127.0.0.1:(\d+)/)\n", self.process.stdout.readline())
        self.url, self.http_port = second[1], int(second[2])

    def call(self, verb, path, body=None, **headers):
        with closing(HTTPConnection("127.0.0.1", self.http_port, timeout=60)) as connection:
            connection.request(verb, path, body, headers)
            response = connection.getresponse()
            return response.status, json.load(response)

    def get(self, name):
        return self.call("GET", f"/api/{name}")[1]


class Serving(Program):
    def __init__(self, stack, *args, **options):
        any_ports = "--ddp-port=0", "--sacn-port=0", "--artnet-port=0"
        super().__init__(stack, "serve", "--port", "port", *any_ports, *args, **options)
        self.color = RED
        self._stopping, self._sent = threading.Event(), 0
        self._feeder = threading.Thread(target=self._feed)
        self._feeder.start()
        stack.callback(self._feeder.join)
        stack.callback(self._stopping.set)

    def udp_port(self, protocol):
        return int(re.search(rf"{protocol} on port (\d+)", self.first)[1])

    def stop_sending(self):
        """Returns once `serve` has taken the last packet, so that none is still on its way."""
        self._stopping.set()
        self._feeder.join()
        until(lambda: sum(sender["packets"] for sender in self.get("state")["senders"]), self._sent)

    def _feed(self):
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            while not self._stopping.wait(0.04):
                if color := self.color:
                    header = struct.pack(">BBBBIH", 0x41, 0, 0x0B, 1, 0, 15)
                    udp.sendto(header + bytes(color * 5), ("127.0.0.1", self.udp_port("DDP")))
                    self._sent += 1


@contextmanager
def serving(*args, **options):
    with ExitStack() as stack:
        yield Serving(stack, *args, **options)
