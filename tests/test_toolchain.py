from concurrent.futures import ThreadPoolExecutor

import pytest

from dmchain import toolchain
from dmchain.errors import DmchainError


def test_a_failing_tool_is_quoted_in_one_line(tmp_path):
    with pytest.raises(DmchainError, match=r"^yosys failed: [^\n]*missing\.v[^\n]*$"):
        toolchain.run("yosys", ["-p", "read_verilog missing.v"], tmp_path)


def test_python_files_in_the_working_folder_are_not_run(tmp_path):
    (tmp_path / "yowasp_yosys.py").write_text("raise SystemExit(3)")
    assert "Yosys" in toolchain.run("yosys", ["-V"], tmp_path)


def test_several_first_starts_compile_once_and_say_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("YOWASP_CACHE_DIR", str(tmp_path))
    with ThreadPoolExecutor() as pool:
        list(pool.map(toolchain.warm_up, ["icepack"] * 3))
    assert capsys.readouterr().err.count("First start of icepack") == 1
