import errno
import subprocess
import sys
from pathlib import Path

import pytest

from dmchain.errors import InputError
from dmchain.files import guarding, read_text, replacing, together


def test_a_finished_write_replaces_the_file_and_makes_its_folder(tmp_path):
    path = tmp_path / "new" / "report.json"
    for text in "first", "second":
        with replacing(path) as scratch:
            scratch.write_text(text)
    assert [(each.name, each.read_text()) for each in path.parent.iterdir()] == [("report.json", "second")]


def test_an_interrupted_write_leaves_only_the_earlier_file(tmp_path):
    path = tmp_path / "report.json"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def write_both(folder, text, between=lambda: None):
    with together():
        for name in "first", "second":
            with replacing(folder / name) as scratch:
                between()
                scratch.write_text(text)


def test_a_full_disk_names_its_file_and_keeps_every_file_of_the_earlier_run(tmp_path):
    def fill_the_disk_at_the_second():
        if len(list(tmp_path.iterdir())) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")

    write_both(tmp_path, "earlier")
    with pytest.raises(InputError, match="second: No space left on device; use a disk") as caught:
        write_both(tmp_path, "later", fill_the_disk_at_the_second)
    assert isinstance(caught.value, OSError) and caught.value.errno == errno.ENOSPC
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"] * 2


def test_an_interrupt_between_two_renames_leaves_no_mixture(tmp_path, monkeypatch):
    def rename_and_interrupt(*paths):
        monkeypatch.undo()
        Path.replace(*paths)
        raise KeyboardInterrupt

    write_both(tmp_path, "earlier")
    monkeypatch.setattr(Path, "replace", rename_and_interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_both(tmp_path, "later")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["later"] * 2


def test_a_folder_is_not_taken_for_a_file_nor_a_file_for_a_folder(tmp_path):
    (tmp_path / "file").touch()
    for path in tmp_path, tmp_path / "file" / "report.json":
        with pytest.raises(InputError), replacing(path):
            pass


WRITER = """
import sys
from dmchain.files import replacing
with replacing(sys.argv[1]) as scratch:
    print(scratch, flush=True)
    input()
"""


def test_a_scratch_file_is_swept_once_its_run_is_dead_and_a_users_file_never(tmp_path):
    own = {".trace.1234.vcd", ".trace.dmchain-scratch-notes.vcd", "trace.dmchain-scratch-0123456789ab.vcd"}
    for name in own:
        (tmp_path / name).touch()

    def left_after_a_run():
        with replacing(tmp_path / "report.json"):
            pass
        return {each.name for each in tmp_path.iterdir()} - {"report.json"}

    command = [sys.executable, "-c", WRITER, tmp_path / "trace.vcd"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as writer:
        scratch = Path(writer.stdout.readline().strip())
        assert left_after_a_run() == own | {scratch.parent.name}
        writer.kill()
    assert scratch.exists()
    assert left_after_a_run() == own


def test_an_input_is_kept_even_from_an_undeclared_output_but_only_within_a_command(tmp_path):
    path = tmp_path / "map.csv"
    path.write_text("mine")
    with guarding([], []), pytest.raises(InputError, match="would replace the input"):
        read_text(path, 100)
        with replacing(path):
            pass
    assert read_text(path, 100) == "mine"
    with replacing(path) as scratch:
        scratch.write_text("saved")
    assert path.read_text() == "saved"


@pytest.mark.parametrize("name", ["a\0b", "a\0b/c", "x" * 300, "x" * 300 + "/c", "loop/c"], ids=range(5))
def test_a_path_that_the_system_refuses_is_bad_input(tmp_path, name):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError):
        read_text(tmp_path / name, 100)
    with pytest.raises(InputError), replacing(tmp_path / name):
        pass


def test_the_longest_name_can_be_written(tmp_path):
    with replacing(path := tmp_path / ("x" * 253 + ".v")) as scratch:
        scratch.write_text("whole")
    assert path.read_text() == "whole"
