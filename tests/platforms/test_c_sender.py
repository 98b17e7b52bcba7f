"""The exported C sender, compiled, and judged by the simulated light and by dmchain's own host."""

import ctypes
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cobs import cobs

from dmchain.display import Display, Layout, Power, Timing, load
from dmchain.errors import InputError
from dmchain.host import Device
from dmchain.host.pictures.levels import LevelMaker, to_levels
from dmchain.platforms.export.c_sender import link_header
from dmchain.protocol import Request, Result, frame_packet, pack_words, parse_reply
from dmchain.sim import Simulation

from ..gateware.displays import DISPLAYS, chip_of
from ..gateware.test_spi import SCANNED

UART = """
#include <stdint.h>
#include <stdio.h>
void uart_write(void *uart, const uint8_t *bytes, size_t count)
{
    fwrite(bytes, 1, count, uart ? uart : stdout);
}
"""

# Each command on standard input is a percentage and a picture, or 255 for a keep-alive.
DRIVER = """
#include "dmchain.h"
int main(void)
{
    static uint8_t rgb[DMCHAIN_HEIGHT * DMCHAIN_WIDTH * 3];
    dmchain_sender sender;
    dmchain_init(&sender, uart_write, NULL);
    for (int command; (command = getchar()) != EOF;) {
        if (command == 255)
            dmchain_keep_alive(&sender);
        else if (fread(rgb, sizeof rgb, 1, stdin))
            dmchain_show(&sender, rgb, command);
    }
}
"""

SPI_DRIVER = """
#include "dmchain.h"
static dmchain_sender sender;
void start(dmchain_write_fn *transfer) { dmchain_init(&sender, transfer, NULL); }
void show(const uint8_t *rgb, unsigned percent) { dmchain_show(&sender, rgb, percent); }
"""

FLAGS = "-std=c99 -Wall -Wextra -Werror -pedantic".split()


def shared(name, **keys):
    """One of the displays that the gateware's tests compile."""
    settings = {"chip": chip_of(name), "length": 2, "baud": 12_000_000} | DISPLAYS[name]
    pixels = settings["length"] * settings.get("count", 1) * settings.get("scan_rows", 1)
    return Display(**{"width": 4, "height": pixels, "colors": "RGBW"} | settings | keys)


def pictures(display, count):
    return np.random.default_rng(5).integers(0, 256, (count, display.height, display.width, 3), np.uint8)


@pytest.fixture
def compiled(tmp_path):
    """Compiles a display's sender. Returns a function from (percent, picture) pairs to the bytes it sends."""

    def compile_(display, program=DRIVER):
        (tmp_path / "dmchain.h").write_text(link_header(display, Timing(display)))
        (tmp_path / "main.c").write_text(UART + program)
        subprocess.run(["gcc", *FLAGS, "main.c", "-o", "main"], cwd=tmp_path, check=True)

        def send(*commands):
            script = b"".join(bytes([percent]) + bytes(picture) for percent, picture in commands)
            return subprocess.run(tmp_path / "main", input=script, capture_output=True, check=True).stdout

        return send

    return compile_


def answers(sim):
    encoded = sim.port.read(100_000).split(b"\0")[:-1]
    return [parse_reply(reply) for reply in encoded]


def light(sim):
    """The levels, the share of the time that they shine for, and the chips' GBC codes."""
    seen = sim.measure()
    return seen.levels.tolist(), round(seen.lit_share, 2), sim.display.chip.gbc and sim.gbc


@pytest.mark.parametrize("name", ["dm634", "dm133", "dm13h-long", "dm137", "dm137-scan"])
@pytest.mark.slow(unless=["dm137"])
def test_a_picture_and_its_brightness_give_the_light_that_the_host_gives(compiled, name):
    display = shared(name)
    send, (picture,) = compiled(display), pictures(display, 1)
    with Simulation(display, engine="verilator") as ours, Simulation(display, engine="verilator") as hosts:
        host = Device(display, hosts.port)
        for percent in 100, 37, 1, 0:
            ours.port.write(send((percent, picture)))
            host.set_brightness(percent)
            host.show(picture)
            host.keep_alive()
            assert light(ours) == light(hosts)
            assert any(light(ours)[0]) or percent < 37
        assert not ours.violations


@pytest.mark.parametrize(
    "keys",
    [
        {"colors": "BGR", "white_balance": {"G": 0.83, "B": 0.61}},
        {"colors": "GRBW", "white_balance": {"R": 0.9, "W": 0.7}, "gamma": "cie"},
        {"colors": "BG"},
        {"colors": "WB"},
        {"colors": "W", "chip": "DM631"},
        {"colors": "G", "chip": "DM13A", "depth": 5},
        {"colors": "R", "chip": "DM137", "threshold": 200},
        {"colors": "RGB", "chip": "DM13A", "depth": 5, "dither": True, "white_balance": {"G": 0.8}},
        {"colors": "RGBW", "chip": "DM631", "dither": True},
        {"colors": "GRB", "chip": "DM13A", "depth": 5, "dither": True, "width": 99, "height": 1},
    ],
    ids=lambda keys: keys["colors"],
)
@pytest.mark.slow(unless=["RGB", "RGBW"])
def test_each_kind_of_colour_gives_the_frame_that_the_host_sends(compiled, keys):
    display = Display(**{"chip": "DM634", "length": 40, "width": 13, "height": 11} | keys)
    send, (noise,) = compiled(display), pictures(display, 1)
    for picture in noise, noise * 0, noise | 0xF0:  # with some zeros, only zeros, and none for COBS
        assert frame_packet(display, to_levels(display, picture)) in send((100, picture))


def requests_in(data):
    """The payload of the last request of each kind."""
    bodies = (cobs.decode(packet) for packet in data.split(b"\0") if packet)
    return {body[0] & 15: body[1:-4] for body in bodies}


@pytest.mark.parametrize(
    "keys",
    [
        {"chip": "DM13A", "depth": 11, "dither": True},
        {"chip": "DM133", "depth": 10, "frame_bits": 8, "layout": Layout(color_by="chain")},
        {"chip": "DM631", "frame_bits": 8},
    ],
    ids=["dither", "tables", "values"],
)
def test_dither_tables_and_a_show_are_dimmed_as_by_the_host(compiled, animated, keys):
    shape = {"length": 2, "count": 3, "width": 6, "height": 5, "white_balance": {"G": 0.8, "B": 0.6}}
    display = Display(**shape, **keys, boot="show", show=animated[0].show)
    send, (picture,), maker = compiled(display), pictures(display, 1), LevelMaker(display)
    for percent in 100, 37, 3, 0:
        gain = min(1, percent / 100 * (31 if display.chip.gbc else 1))
        light, quantizer, sent = maker.light(picture), maker.quantizer, requests_in(send((percent, picture)))
        assert sent[Request.DIMMING] == bytes([min(255, int(256 * gain))])
        if display.frame_bits:
            assert sent[Request.CURVE] == pack_words(quantizer.curve(gain), display.depth)
            assert sent[Request.FRAME_8] == quantizer.values(light).tobytes()
        else:
            assert sent[Request.FRAME] == pack_words(quantizer.levels(light, gain), display.depth)


@pytest.mark.slow
def test_a_map_that_outgrows_16_bits_is_whole(compiled):
    display = Display(chip="DM13A", length=129, count=16, scan_rows=2, width=256, height=257, colors="W")
    (picture,) = pictures(display, 1)
    assert frame_packet(display, to_levels(display, picture)) in compiled(display)((100, picture))


def refusals(sim, data):
    sim.port.write(data)
    return [status for status in answers(sim) if status.result != Result.DONE]


@pytest.mark.parametrize("name", DISPLAYS)
@pytest.mark.slow
def test_frames_back_to_back_from_a_fast_sender_are_never_refused(compiled, name):
    display = shared(name)
    frames = pictures(display, 12)
    data = compiled(display)(*zip([100] * 4 + [30] * 4 + [90, 20, 100, 100], frames, strict=True))
    with Simulation(display, engine="verilator", baud_error=0.02) as sim:
        assert refusals(sim, data) == []
        assert np.array_equal(sim.measure().levels, to_levels(display, frames[-1]))


@pytest.mark.slow
def test_frames_without_the_pauses_are_refused(compiled):
    display = shared("dm13h-scan")
    data = compiled(display)(*((100, picture) for picture in pictures(display, 12)))
    with Simulation(display, engine="verilator") as sim:
        refused = refusals(sim, re.sub(b"\0+", b"\0", data))
    assert (Request.FRAME, Result.BUSY) in {(status.request, status.result) for status in refused}


def play_over_spi(sim, folder, commands, has_cipo):
    """Run the compiled sender on a simulation's SPI port."""
    (folder / "dmchain.h").write_text(link_header(sim.display, sim.timing))
    (folder / "spi.c").write_text(SPI_DRIVER)
    subprocess.run(["gcc", *FLAGS, "-shared", "-fPIC", "spi.c", "-o", "spi.so"], cwd=folder, check=True)
    library = ctypes.CDLL(folder / "spi.so")

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)
    def transfer(context, sent, received, count):
        answer = sim.port.exchange(ctypes.string_at(sent, count))
        if received:
            ctypes.memmove(received, answer if has_cipo else b"\xff" * count, count)

    library.start(transfer)
    for percent, picture in commands:
        library.show(picture.tobytes(), percent)


@pytest.mark.parametrize("has_cipo", [True, False])
@pytest.mark.slow
def test_over_spi_no_frame_comes_too_soon(tmp_path, has_cipo):
    with Simulation(SCANNED, engine="verilator") as sim:
        dots = (255 * np.eye(32, dtype=np.uint8)).reshape(32, 2, 16, 1).repeat(3, 3)
        play_over_spi(sim, tmp_path, [(100, dot) for dot in dots], has_cipo)
        assert sim.measure().levels.tolist() == [0] * 31 + [255]
        assert sim.exposure().lit_s.all()


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"chip": "DM634"}, {"chip": "DM633", "frame_bits": 8}], ids=str)
def test_over_spi_a_picture_follows_its_brightness(tmp_path, keys):
    display = Display(length=1, width=5, height=1, gamma=1, link="spi", **keys)
    frames = pictures(display, 3)
    with Simulation(display, engine="verilator") as sim:
        play_over_spi(sim, tmp_path, zip([90, 20, 50], frames, strict=True), has_cipo=True)
        assert np.array_equal(sim.measure().levels, to_levels(display, frames[-1]))
        assert sim.gbc == [[47]]


@pytest.mark.slow
def test_the_first_picture_replaces_a_show_that_is_playing(compiled, animated):
    display = animated[0]
    (picture,) = pictures(display, 1)
    with Simulation(display, engine="verilator") as sim:
        sim.run_cycles(round(sim.clock_hz * 0.001))
        assert sim.look().levels.any()
        assert refusals(sim, compiled(display)((100, picture))) == []
        assert np.array_equal(sim.measure().levels, to_levels(display, picture))


@pytest.mark.slow
def test_keep_alive_at_the_stated_interval_holds_the_time_out_off(compiled):
    display = shared("dm137-blind")
    send, (picture,) = compiled(display), pictures(display, 1)
    pause_ms = int(
        re.findall(r"#define DMCHAIN_KEEP_ALIVE_MS (\d+)", link_header(display, Timing(display)))[0]
    )
    keep_alive = send((255, b"")).removeprefix(send())
    with Simulation(display, engine="verilator") as sim:
        sim.port.write(send((100, picture)))
        for _ in range(4):
            sim.run_cycles(round(sim.clock_hz * pause_ms / 1000))
            sim.port.write(keep_alive)
        assert sim.seconds > display.timeout_s
        assert np.array_equal(sim.measure().levels, to_levels(display, picture))
        sim.run_cycles(round(sim.clock_hz * display.timeout_s * 1.1))
        assert not sim.measure().levels.any()


def test_the_manuals_example_leaves_a_dimmed_dot_at_the_top_right(compiled):
    page = (Path(__file__).parents[2] / "docs" / "link.md").read_text(encoding="utf-8")
    display = shared("dm634")
    with Simulation(display, engine="verilator") as sim:
        sim.port.write(compiled(display, re.findall(r"```c\n(.*?)```", page, re.DOTALL)[0])())
        assert [display.locate(output) for output in np.flatnonzero(sim.measure().levels)] == [(3, 0, "W")]
        assert sim.gbc == [[37, 37]]  # 40% of 96 steps is 38, and code 0 is one step


def test_two_displays_share_a_program_under_their_own_names(compiled):
    other = shared("dm137")
    compiled(
        shared("dm634"), link_header(other, Timing(other), "Side") + DRIVER + "Side_sender s[SIDE_WIDTH];\n"
    )


@pytest.mark.parametrize(
    ("keys", "name", "cause"),
    [
        ({"calibration": (0.5,) * 32}, "sign", "calibration"),
        ({"power": Power(max_amps=1), "rext_ohms": 2200}, "sign", "max_amps"),
        ({}, "a */ b", "cannot begin a C name"),
    ],
)
def test_what_the_sender_cannot_honour_is_refused_by_name(keys, name, cause):
    display = shared("dm634", **keys)
    with pytest.raises(InputError, match=cause):
        link_header(display, Timing(display), name)


def test_a_time_out_that_is_too_short_is_refused_with_one_that_is_not():
    display = shared("dm634", baud=115_200, timeout_s=0.005)
    with pytest.raises(InputError, match=r"timeout_s = 0\.005 is too short") as refusal:
        link_header(display, Timing(display))
    display = replace(display, timeout_s=float(re.findall(r"set timeout_s = (\S+)", str(refusal.value))[0]))
    assert "KEEP_ALIVE_MS 1\n" in link_header(display, Timing(display))


def test_a_link_that_is_too_fast_for_the_clock_gets_no_sender():
    display = Display(chip="DM13A", length=3, width=4, height=4, depth=8, link="spi")
    with pytest.raises(InputError, match="set spi_mhz"):
        link_header(display, Timing(display, 25e6))


@pytest.mark.skipif(not shutil.which("avr-gcc"), reason="needs avr-gcc")
@pytest.mark.parametrize("keys", [{}, {"dither": True}, {"frame_bits": 8}], ids=["plain", "dither", "values"])
def test_on_an_atmega328p_it_links_and_its_tables_stay_in_flash(keys, tmp_path):
    display = replace(load(Path(__file__).parents[2] / "examples" / "dm634.toml"), **keys)
    (tmp_path / "dmchain.h").write_text(link_header(display, Timing(display)))
    (tmp_path / "main.c").write_text(UART + DRIVER)
    subprocess.run(["avr-gcc", "-mmcu=atmega328p", "-Os", *FLAGS, "main.c"], cwd=tmp_path, check=True)
    _, data, _ = subprocess.check_output(["avr-size", "a.out"], cwd=tmp_path).split()[6:9]
    assert int(data) < 16


def test_uneven_chains_with_their_own_codes_and_mixed_pixels_get_what_the_host_sends(compiled):
    leds = [(n, 0, 0, color) for n, color in enumerate("RGBW")] + [
        (16 + n, 1, 0, c) for n, c in enumerate("RGB")
    ]
    keys = {"width": 2, "height": 1, "colors": "RGBW", "layout": Layout(map=tuple(leds))}
    display = Display(chip="DM634", length=[2, 1], gbc=[[95, 69], [49]], **keys)
    send, (picture,) = compiled(display), pictures(display, 1)
    assert frame_packet(display, to_levels(display, picture)) in send((100, picture))
    assert [word >> 1 for word in requests_in(send((50, picture)))[Request.SETTINGS]][:3] == [47, 34, 24]
