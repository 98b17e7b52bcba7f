"""The memory that long animations take on the reference wall: python benchmarks/animations.py

Neither file fits the flash, so `check`, `build` and `simulate` must refuse it. `play` must start to play it,
to a sink in place of the board. Exits with 1 if a target is missed. It needs Linux.
"""

import io
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
import zlib
from pathlib import Path

from PIL import Image

from host import CONFIG, Sink

MOST_MIB = 200


def blinking(kind: str, **options: object) -> bytes:
    """An animation of two frames, in which one pixel blinks."""
    frames, file = [Image.new("RGB", (64, 64)) for _ in range(3)], io.BytesIO()
    frames[1].putpixel((0, 0), (255, 255, 255))
    frames[0].save(file, kind, save_all=True, append_images=frames[1:], **options)
    return file.getvalue()


def long_gif(frames: int) -> bytes:
    control = b"\x21\xf9\x04"
    head, first, on, off = blinking("GIF", duration=20)[:-1].split(control)
    return control.join([head, first, *[on, off] * (frames // 2)]) + b";"


def long_apng(frames: int) -> bytes:
    """Each frame lasts 65,535 s."""
    file, chunks = io.BytesIO(blinking("PNG")), []
    data = file.read(8)
    while head := file.read(8):
        body = file.read(int.from_bytes(head[:4]) + 4)[:-4]
        chunks.append((head[4:], body[:20] + b"\xff\xff\0\1" + body[24:] if head[4:] == b"fcTL" else body))
    number = 0
    for kind, body in chunks[:-5] + chunks[-5:-1] * (frames // 2) + chunks[-1:]:
        if kind == b"acTL":
            body = (frames + 1).to_bytes(4) + body[4:]
        elif kind in (b"fcTL", b"fdAT"):
            body, number = number.to_bytes(4) + body[4:], number + 1
        data += len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
    return data


def measure(*arguments: object, sink: Sink | None = None) -> tuple[bool, float, float]:
    """Whether the command refused the show or played to `sink`, the seconds until then, and its peak MiB."""
    command, start_s = [sys.executable, "-m", "dmchain", *map(str, arguments)], time.monotonic()
    before, peak_kib = sink and sink.frames, 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            # Not ru_maxrss, which begins at the parent's size.
            if peak := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
                peak_kib = int(peak[1])
            if sink and sink.frames > before:
                process.terminate()
            time.sleep(0.005)
        right = sink.frames > before if sink else "does not fit" in process.stderr.read()
    return right, time.monotonic() - start_s, peak_kib / 1024


def main() -> int:
    sink, (ours, theirs), met = Sink(), os.openpty(), True

    def answer() -> None:
        while True:
            sink.write(os.read(ours, 65_536))
            os.write(ours, sink.read(sink.in_waiting))

    threading.Thread(target=answer, daemon=True).start()
    with tempfile.TemporaryDirectory() as name:
        config, out = Path(name, "display.toml"), Path(name, "out")
        for file, data in {"long.gif": long_gif(100_000), "long.png": long_apng(3000)}.items():
            Path(name, file).write_bytes(data)
            config.write_text(f'{Path(CONFIG).read_text()}boot = "show"\n[show]\nfiles = ["{file}"]\n')
            results = {
                "check": measure("check", config),
                "build": measure("build", config, "--out", out),
                "simulate": measure("simulate", config, "--out", out),
                "play": measure("play", CONFIG, Path(name, file), "--port", os.ttyname(theirs), sink=sink),
            }
            for command, (right, seconds, mib) in results.items():
                met &= (good := right and mib <= MOST_MIB)
                print("met   " if good else "MISSED", f"{command} of {file}: {seconds:.1f} s, {mib:.0f} MiB")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
