import pytest

from dmchain.display import load


@pytest.fixture
def from_files(tmp_path):
    """Load a display.toml that stands beside other files: `from_files(toml, map=...)` writes map.csv."""

    def from_files(toml, **sheets):
        for name, content in {"display.toml": toml, **{f"{key}.csv": v for key, v in sheets.items()}}.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / "display.toml")

    return from_files
