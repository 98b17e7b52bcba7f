"""The folders stand in one order, and each imports only from those before it."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ["errors", "files", "cache", "registry", "toolchain"]
FOLDERS = ["chips", "display", "protocol", "gateware", "host", "sim", "platforms", "cli"]


def sources(name):
    paths = [ROOT / f"{name}.py"] if name in SHARED else sorted((ROOT / name).rglob("*.py"))
    assert paths
    return paths


def module_name(path):
    return ".".join(("dmchain", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__")


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imported_by(path):
    """The dotted name of all that a file imports, inside functions and for type checkers too."""
    package = ".".join(("dmchain", *path.relative_to(ROOT).parent.parts))
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imports(name):
    return [(path.name, module) for path in sources(name) for module in imported_by(path)]


def every_source():
    return [path for name in SHARED + FOLDERS for path in sources(name)]


def imports_of(name, *prefixes):
    return [(file, module) for file, module in imports(name) if f"{module}.".startswith(prefixes)]


@pytest.mark.parametrize("name", SHARED + FOLDERS)
def test_nothing_is_imported_from_further_down(name):
    order = SHARED + FOLDERS
    later = order[order.index(name) + 1 :]
    assert imports_of(name, *(f"dmchain.{other}." for other in later)) == []


@pytest.mark.parametrize("name", ["chips", "display", "protocol", "host", "cli"])
def test_software_folders_hold_no_hardware(name):
    assert imports_of(name, "amaranth.", "amaranth_boards.") == []


@pytest.mark.slow
def test_the_host_knows_the_gateware_only_through_the_protocol():
    assert imports_of("host", "dmchain.protocol.")
    assert imports_of("host", "dmchain.gateware.") == []


@pytest.mark.parametrize("name", FOLDERS)
def test_only_platforms_names_a_vendor_cell(name):
    naming = [path.name for path in sources(name) if re.search(r"\bSB_", path.read_text(encoding="utf-8"))]
    assert bool(naming) == (name == "platforms"), naming


def import_graph():
    paths = {module_name(path): path for path in every_source()}
    return {
        name: {target if target in paths else target.rpartition(".")[0] for target in imported_by(path)}
        for name, path in paths.items()
    }


@pytest.mark.slow
def test_there_is_no_import_circle():
    order = list(TopologicalSorter(import_graph()).static_order())
    assert order.index("dmchain.display.layout") < order.index("dmchain.display.description")


@pytest.mark.slow
def test_an_import_circle_would_be_found():
    graph = import_graph()
    graph["dmchain.display.layout"].add("dmchain.display.description")
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()


@pytest.mark.slow
def test_chips_are_named_only_in_their_descriptions_and_models():
    def names_a_chip(node):
        text = node.value if isinstance(node, ast.Constant) else getattr(node, "id", "")
        return isinstance(text, str) and re.fullmatch(r"DM\d\d[0-9A-Z]", text)

    naming = {path.parent for path in every_source() if any(map(names_a_chip, nodes(path)))}
    assert naming == {ROOT / "chips", ROOT / "sim" / "models"}
