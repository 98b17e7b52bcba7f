"""The host's speed on the reference wall, with a sink in place of the board: python benchmarks/host.py

Times a picture on its way to link bytes, on the large wall too. Then it feeds `dmchain serve` 60 frames a
second for a minute, while asking for all that an open page asks for, as often as it does.
Exits with 1 if a target is missed. It needs Linux, and the dev extra for the sender.
"""

import os
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import timeit
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from cobs import cobs
from ledfx_senders.artnet import ArtNetSender
from PIL import Image

from dmchain.display import Display, Power, load
from dmchain.host import Device
from dmchain.protocol import Request, Status
from dmchain.protocol.messages import identity
from dmchain.protocol.spi import POLL_BYTES, SpiStatus

ROOT = Path(__file__).parent.parent
CONFIG = ROOT / "examples" / "wall.toml"
WALL = load(CONFIG)
LARGE_WALL = load(CONFIG.with_name("large-wall.toml"))
PICTURES = np.random.default_rng(1).integers(0, 256, (16, 64, 64, 3), np.uint8)
FPS, SECONDS = 60, 60


class Sink:
    """A port that confirms every request at once, and counts the frames."""

    def __init__(self, display: Display = WALL) -> None:
        self.frames, self._identity = 0, identity(display)
        self._requests = self._replies = b""

    @property
    def in_waiting(self) -> int:
        return len(self._replies)

    def read(self, size: int) -> bytes:
        data, self._replies = self._replies[:size], self._replies[size:]
        return data

    def write(self, data: bytes) -> None:
        *packets, self._requests = re.split(b"\0+", self._requests + data)
        for packet in filter(None, packets):
            tag, request = divmod(packet[1], 16)
            self.frames += request in (Request.FRAME, Request.FRAME_8)
            fields, bits = self._identity | {"request": request, "tag": tag, "showing": 1, "curve": 1}, 0
            for name, width in reversed(list(Status.layout().items())):
                bits = bits << width | fields.get(name, 0)
            bits |= zlib.crc32(bits.to_bytes(8, "little")) << 64
            self._replies += cobs.encode(bytes(0x40 | bits >> 4 * n & 15 for n in range(24))) + b"\0"


class SpiSink(Sink):
    """The same as an SPI master."""

    def write(self, data: bytes) -> None:
        super().write(data[:3] + b"\0")  # one packet comes at a time, and its header is enough

    def exchange(self, data: bytes) -> bytes:
        state = bytes(
            [SpiStatus(showing=1, curve=1, has_reply=self.in_waiting > 0, mark=SpiStatus.MARK).pack()]
        )
        return (state * POLL_BYTES + self.read(len(data) - POLL_BYTES)).ljust(len(data), state)


def picture_ms(name: str, display: Display) -> float:
    picture = Image.fromarray(np.resize(PICTURES, (display.height, display.width, 3)))
    with Device(display, (SpiSink if display.link == "spi" else Sink)(display)) as device:
        times_s = timeit.repeat(lambda: device.show(picture, wait=False), number=1, repeat=1000)
    print(f"picture to link bytes, {name}: {(median_ms := 1000 * statistics.median(times_s)):.2f} ms")
    return median_ms


def poll(url: str, name: str, done: threading.Event) -> int:
    """Ask for /api/`name` at the page's rate until `done`. Returns the number of answers."""
    script = (ROOT / "host" / "service" / "page" / "page.js").read_text(encoding="utf-8")
    pause_s = int(re.search(rf"{name.upper()}_MS = (\d+)", script)[1]) / 1000
    answers, due_s = 0, time.monotonic()
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=5)) as connection:
        while not done.wait(due_s - time.monotonic()):
            due_s = time.monotonic() + pause_s
            connection.request("GET", f"/api/{name}")
            response = connection.getresponse()
            if not response.read() or response.status != 200:
                raise RuntimeError(f"/api/{name} answered {response.status}")
            answers += 1
    return answers


def serve() -> tuple[float, float]:
    """Frames a second at the sink, and how much the process grew after its first ten seconds, in MiB."""
    sink, (ours, theirs) = Sink(), os.openpty()

    def answer() -> None:
        while True:
            sink.write(os.read(ours, 65_536))
            os.write(ours, sink.read(sink.in_waiting))

    threading.Thread(target=answer, daemon=True).start()
    command = [sys.executable, "-m", "dmchain", "serve", CONFIG, "--port", os.ttyname(theirs)]
    command += ["--ddp-port=0", "--sacn-port=0", "--artnet-port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        # Art-Net takes 25 packets a frame, where DDP takes 9.
        sender = ArtNetSender(
            destination="127.0.0.1", port=int(server.stdout.readline().split()[-1]), broadcast=False,
            universe=0, packet_size=510, even_packet_size=True, dmx_start_address=1, pixel_count=64 * 64,
            pixels_per_device=0, pre_amble=b"", post_amble=b"", rgb_order="RGB", white_mode="None",
        )  # fmt: skip
        resident_mib, start_s = [], time.monotonic()
        url, done = server.stdout.readline().split()[-1], threading.Event()
        with closing(sender), ThreadPoolExecutor() as page, ExitStack() as stack:
            stack.callback(done.set)
            polls = {name: page.submit(poll, url, name, done) for name in ("picture", "state")}
            for frame in range(FPS * SECONDS):
                sender.send(PICTURES[frame % len(PICTURES)].reshape(-1, 3))
                time.sleep(max(0, start_s + (frame + 1) / FPS - time.monotonic()))
                if (frame + 1) % (10 * FPS) == 0:
                    pages = int(Path(f"/proc/{server.pid}/statm").read_text().split()[1])
                    resident_mib.append(pages * os.sysconf("SC_PAGE_SIZE") / 2**20)
            frames = sink.frames
        server.send_signal(signal.SIGTERM)
        print(server.stdout.read(), end="")
    print(f"serve: {frames} of {FPS * SECONDS} frames, {frames / SECONDS:.2f} a second")
    print("the page was sent:", ", ".join(f"{count.result()} {name}s" for name, count in polls.items()))
    print("resident MiB, every ten seconds:", *(f"{mib:.1f}" for mib in resident_mib))
    return frames / SECONDS, resident_mib[-1] - resident_mib[0]


if __name__ == "__main__":
    limit = Power(led_ma=(("R", 20), ("G", 20), ("B", 20)), max_amps=4)
    cases = {
        "8-bit frames": {},
        "white balance and current limit": {"white_balance": {"B": 0.8}, "power": limit},
    }
    slowest_ms = max(
        picture_ms(name, replace(WALL, **keys))
        for name, keys in (cases | {"dither": {"dither": True}}).items()
    )
    large_ms = max(
        picture_ms(f"128x128, {name}", replace(LARGE_WALL, **keys)) for name, keys in cases.items()
    )
    with tempfile.TemporaryDirectory() as os.environ["XDG_STATE_HOME"]:
        fps, growth_mib = serve()
    sys.exit(slowest_ms >= 2 or large_ms > 3 or round(fps) < FPS or growth_mib > 1)
