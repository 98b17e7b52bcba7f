"""The loader of display.toml."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files import note_input, read_text
from ..description import ONE_KIND, Display
from ..tables import Layout, Monitor, Panel, Panels, Power, Show
from .keys import KEYS, is_required
from .sheets import read_calibration, read_map
from .syntax import read_toml
from .validators import apply, either, normalize, pin_name, quoted, suggest, text, validators_of

MAX_BYTES = 1 << 20
_LONGEST_NAME = 255  # of a file or a folder

Table = dict[str, Any]


def load(path: str | os.PathLike[str], *, chain_only: bool = False) -> Display:
    """Read and validate a display.toml, and the map and calibration files that it names.

    With `chain_only`, the file may omit `width` and `height`. The display is then one line of white LEDs for
    each chain and row.
    """
    path = Path(path)
    return parse(read_text(path, MAX_BYTES), path, chain_only=chain_only)


def parse(source: str, path: Path, *, chain_only: bool = False) -> Display:
    """As `load`, for the text of the file at `path`."""
    try:
        tables = _tables(read_toml(source))
        _require(tables, "chain")
        if "show" in tables:
            _require(tables, "show")
            names = tables["show"]["files"]
            names = names if isinstance(names, list) else [names]
            tables["show"]["files"] = [_resolve_path(path, "files", name) for name in names]
        if chain_only and not tables.get("display", {}).keys() & {"width", "height"}:
            return _display_from_chains(tables)
        _require(tables, "display")
        map_name = tables.get("layout", {}).pop("map", None)
        calibration_name = tables["display"].pop("calibration", None)
        arguments = _display_arguments(tables)

        if map_name is not None:
            if arguments["layout"].segments:
                raise InputError("[layout] has both map and segments, and each places every LED; keep one")
            # Reading the map needs a Display of the right shape, so make one with a single LED.
            first_color = apply(validators_of(Display)["colors"], "colors", arguments.get("colors", "R"))[0]
            layout, arguments["layout"] = arguments["layout"], Layout(map=((0, 0, 0, first_color),))
            shape = Display(**arguments | _one_panel(arguments))
            arguments["layout"] = read_map(_resolve_path(path, "map", map_name), shape, layout)
        display = Display(**arguments)
        if calibration_name is not None:
            gains = read_calibration(_resolve_path(path, "calibration", calibration_name), display)
            display = dataclasses.replace(display, calibration=gains)
        return display
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _tables(document: Table) -> dict[str, Table]:
    tables = {}
    for name, table in _normalize_keys(document).items():
        if name not in KEYS:
            if not isinstance(table, dict):
                raise _unknown_key(name, None, [key for keys in KEYS.values() for key in keys])
            raise InputError(
                f"unknown table {quoted(name)}; {suggest(name, (f'[{known}]' for known in KEYS))}"
            )
        tables[name] = _table(name, table, list(KEYS[name]))
    return tables


def _table(name: str, table: Any, keys: list[str]) -> Table:
    if not isinstance(table, dict):
        several = f"; for chains of different lengths write length = [3, 2], and for chips, {ONE_KIND}"
        raise InputError(f"{name} must be one table, headed [{name}]" + several * (name == "chain"))
    table = _normalize_keys(table)
    for key in table:
        if key not in keys and not (name == "panels" and re.fullmatch(r"[0-9]{1,6}", key)):
            raise _unknown_key(key, name, keys)
    return table


def _normalize_keys(table: Table) -> Table:
    normalized = {}
    for key, value in table.items():
        if (name := normalize(key).replace("colour", "color")) in normalized:
            raise InputError(f"{quoted(name)} is given twice; keep one")
        normalized[name] = value
    return normalized


def _unknown_key(key: str, table: str | None, keys: list[str]) -> InputError:
    where = f"in [{table}]" if table else "above the first table"
    tables = [f"[{name}]" for name in KEYS if key in KEYS[name]]
    cure = f"it belongs under {either(tables)}" if tables else suggest(key, keys)
    return InputError(f"unknown key {quoted(key)} {where}; {cure}")


def _require(tables: dict[str, Table], name: str) -> None:
    if missing := [key for key in KEYS[name] if is_required(name, key) and key not in tables.get(name, {})]:
        raise InputError(f"[{name}] needs {either(missing, 'and')}; `dmchain init` writes a complete example")


def _display_arguments(tables: dict[str, Table]) -> Table:
    """Return the keyword arguments of Display."""
    board = dict(tables.get("board", {}))
    if "name" in board:
        board["board"] = board.pop("name")
    board["pins"] = _pins(board.get("pins", {}))
    lengths = tables["chain"]["length"]
    if isinstance(lengths, list) and len(lengths) > 1 and "count" in tables["chain"]:
        # Given a plain list, Display would take count = 1 for its default, and not check it.
        tables["chain"]["length"] = apply(validators_of(Display)["length"], "length", lengths)
    arguments = tables["chain"] | tables.get("display", {}) | board
    arguments |= {"layout": Layout(**tables.get("layout", {})), "power": Power(**tables.get("power", {}))}
    if arguments["layout"].segments:
        arguments.setdefault("colors", "W")
    if "show" in tables:
        arguments["show"] = Show(**tables["show"])
    if "monitor" in tables:
        arguments["monitor"] = Monitor(**tables["monitor"])
    if "panels" in tables:
        _require(tables, "panels")
        panels = tables["panels"]
        exceptions = tuple(
            Panel(number=int(key), **_table(f"panels.{key}", panels.pop(key), list(validators_of(Panel))))
            for key in list(panels)
            if key.isdigit()
        )
        arguments["panels"] = Panels(**panels, exceptions=exceptions)
    return arguments


def _one_panel(arguments: Table) -> Table:
    """Return the arguments that cut a display down to one upright panel, which is what a map describes."""
    if "panels" not in arguments:
        return {}
    width, height = arguments["panels"].upright_size
    return {"width": width, "height": height, "panels": Panels(width=width, height=height)}


def _pins(table: Any) -> tuple[tuple[str, str], ...]:
    if not isinstance(table, dict):
        raise InputError("pins must be one table, headed [board.pins]")
    pins = []
    for wire, given in _normalize_keys(table).items():
        wires = (
            {f"{wire}{n}": pin for n, pin in enumerate(given)} if isinstance(given, list) else {wire: given}
        )
        pins += [(name, apply(pin_name, name, pin)) for name, pin in wires.items()]
    return tuple(pins)


def _display_from_chains(tables: dict[str, Table]) -> Display:
    arguments = _display_arguments(tables)
    arguments.pop("calibration", None)
    arguments["layout"] = dataclasses.replace(arguments["layout"], segments=None)
    dot = Display(**arguments | {"width": 1, "height": 1, "colors": "W", "white_balance": ()})
    if dot.is_uneven:  # one line for each row
        return dataclasses.replace(dot, width=sum(dot.lengths) * 16, height=dot.scan_rows)
    return dataclasses.replace(dot, width=dot.length * 16, height=dot.count * dot.scan_rows)


def _resolve_path(path: Path, key: str, name: Any) -> Path:
    """Return the path of a file that display.toml names, relative to that file's folder."""
    if isinstance(name, str) and re.search("[\b\t\n\f\r]", name):
        raise InputError(f"{key} = {quoted(name)} is not one line; if a backslash did that, write / instead")
    name = apply(text, key, name)
    if any(len(part) > _LONGEST_NAME for part in re.split(r"[/\\]", name)):
        raise InputError(f"{key} = {quoted(name)} is longer than a file's name can be; correct it")
    try:
        found = path.parent / Path(name.replace("\\", "/")).expanduser()
    except RuntimeError:
        raise InputError(
            f"{key} = {quoted(name)} starts at a home folder that does not exist; write the path without ~"
        ) from None
    if "\\" in name and not os.path.exists(found):
        raise InputError(
            f"cannot read {found}: there is no such file (each backslash in {key} was read as /);"
            f" give its path from the folder of {path.name}"
        )
    note_input(found)
    return found
