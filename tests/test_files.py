import pytest

from dmchain.errors import InputError
from dmchain.files import replacing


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


def test_a_folder_is_not_taken_for_a_file_nor_a_file_for_a_folder(tmp_path):
    (tmp_path / "file").touch()
    for path in tmp_path, tmp_path / "file" / "report.json":
        with pytest.raises(InputError), replacing(path):
            pass
