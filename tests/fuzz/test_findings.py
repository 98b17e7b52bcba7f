"""Regression tests for the faults that fuzzing has found."""

from zipfile import ZIP_STORED

import pytest

from dmchain.chips import Method
from dmchain.display import Display, Timing, load
from dmchain.errors import InputError
from dmchain.host.client import Client
from dmchain.host.diagnosis.faults import choose_method, detectable
from dmchain.sim.replay.formats import open_recording

from .captures import METADATA, archive
from .harness import PATIENCE_S, guards
from .streams import DISPLAYS, Playback, conversation, seal


def test_the_host_takes_a_baud_rate_that_only_a_faster_system_clock_allows():
    display = Display(chip="DM133", length=1, width=1, height=1, clock_mhz=15, baud=12_000_000)
    assert Timing(display, 90e6).clock_hz == 15e6
    assert Client(display, None).display is display
    assert choose_method(display) is Method.WALK
    assert "open" in detectable(display, Method.WALK)


@pytest.mark.parametrize("display", DISPLAYS, ids=lambda display: display.chip.name)
@pytest.mark.parametrize("khz", [0, 1, 2**20 - 1])
def test_a_board_is_diagnosed_whatever_clock_it_tells(display, khz):
    port = Playback(seal(conversation(display, system_khz=khz)), endless=False)
    client = Client(display, port, timeout_s=0.05)
    client.identify()
    client.send_levels([0] * display.outputs)
    client.diagnose()
    assert client.read_timing().system_hz == (1000 * khz or Timing(display).system_hz)


def test_a_timescale_that_never_ends_is_quoted_in_part(tmp_path):
    (path := tmp_path / "capture.vcd").write_text("$timescale" + " 1ns" * 5000)
    with pytest.raises(InputError, match=r"timescale '(1ns ){7}1n'; use"), open_recording(path):
        pass


def test_a_name_that_no_file_can_have_is_quoted_in_part(tmp_path):
    source = f"[chain]\nchip=DM137\nlength=1\n[display]\nwidth=1\nheight=1\n[layout]\nmap={'a' * 5000}"
    (path := tmp_path / "display.toml").write_text(source)
    with pytest.raises(InputError, match=r"map = 'a{56}\.\.\. is longer than a file's name"):
        load(path)


@pytest.mark.parametrize("junk", [b"a" + b"\t" * 500_000 + b"b\n", b"=\n" * 250_000], ids=["long", "many"])
def test_junk_lines_in_sigroks_metadata_are_passed_over(tmp_path, junk):
    metadata = METADATA.replace(b"probe1", junk + b"probe1")
    (path := tmp_path / "capture.sr").write_bytes(archive(metadata, bytes(8), ZIP_STORED))
    with guards() as set_alarm:
        set_alarm(PATIENCE_S)
        with open_recording(path) as recording:
            assert [bit.name for bit in recording.bits] == ["clk", "lat", "dai"]
