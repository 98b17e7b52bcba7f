"""The readers of WLED's ledmap.json and xLights' custom models. Other tools' maps are refused by name.

Both formats number whole pixels along one wire, so each reader yields the (x, y) of each number.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.parsers import expat

from ...errors import InputError
from ..description import MAX_PIXELS, Display
from .validators import quoted

#: A pixel's number along the wire, as its file counts, and its x and y.
Node = tuple[int, int, int]
Attributes = dict[str, str]

_CURE = "give a WLED ledmap.json, an xLights custom model, or a CSV file of chip, output, x and y"
_MAX_DEPTH = 16
_MAX_PARTS = 100_000  # XML elements, or JSON lists and objects
# A CSV file's title may begin with a bracket too, so the token after it counts.
_JSON = re.compile(r'\s*(\{\s*["}]|\{\s*\'?map\b|\[\s*([\[{\]"]|-?[\d.]+\s*(,|\]\s*$)))')
_XML = re.compile(r"\s*<([?!]|\w+(\s+\w+\s*=|\s*/?>\s*(<|$)))")
_SCRIPT = re.compile(r"\s*function\b[\w ]*\(")
_COMMENT = re.compile(r"^[ \t]*+(//|```).*", re.MULTILINE)  # a comment, or the fence around pasted text


def is_foreign(text: str) -> bool:
    """Whether the text is JSON, XML or JavaScript, and so not a CSV map."""
    text = _COMMENT.sub("", text)
    return any(form.match(text) for form in (_JSON, _XML, _SCRIPT))


def read_foreign(text: str, display: Display, unused: tuple[int, ...]) -> list[tuple[int, int, int, str]]:
    """Return (output, x, y, colour) for each LED. Pixel n takes the nth set of outputs not in `unused`."""
    text = _COMMENT.sub("", text)
    if _SCRIPT.match(text):
        raise InputError(f"this looks like a Pixelblaze map in JavaScript, which is not read; {_CURE}")
    used = [out for out in range(16) if out not in unused]
    outputs = display.output_numbers[:, display.fitted][..., used]
    colors = display.colors
    room = outputs.size // len(colors)
    first, nodes = (1, _xlights(text, display)) if _XML.match(text) else (0, _wled(text, display, room))

    places: dict[int, tuple[int, int]] = {}
    for number, x, y in nodes:
        if number in places:
            raise InputError(
                f"LED {number} is at both {places[number]} and {(x, y)}; give each number to one pixel"
            )
        if number - first >= room:
            raise InputError(
                f"LED {number}, counting from {first}, needs {(number - first + 1) * len(colors)} outputs,"
                f" but the chips have {outputs.size}{' in use' * bool(unused)}; raise length or count"
            )
        places[number] = x, y
    if not places:
        raise InputError("it places no LED; number the pixels along the wire")
    if display.panels:  # a panel's own chips serve all of its scanned rows
        needed = (max(places) - first + 1) * len(colors)
        outputs = outputs[:, : -(-needed // (display.scan_rows * len(used)))]
    in_order = outputs.ravel().tolist()
    return [
        (in_order[(number - first) * len(colors) + place], x, y, color)
        for number, (x, y) in sorted(places.items())
        for place, color in enumerate(colors)
    ]


def _wled(text: str, display: Display, room: int) -> Iterator[Node]:
    document = _json(text)
    keys = {key.lower(): value for key, value in document.items()} if isinstance(document, dict) else {}
    if not isinstance(numbers := keys.get("map"), list):
        raise InputError(f"this {_json_kind(document)}; {_CURE}")
    _check_size(display, keys.get("width"), keys.get("height"))
    if len(numbers) > (pixels := display.width * display.height):
        raise InputError(
            f"WLED's map has {len(numbers)} entries, but {display.width}x{display.height} pixels need"
            f" {pixels}; change width and height"
        )
    leds = {pixel: _whole(n, 0, "an LED's number") for pixel, n in enumerate(numbers) if n not in (-1, "-1")}
    # As in WLED, a pixel past the map's end has the LED of its own number, if there is such a spare one.
    taken = set(leds.values())
    leds |= {
        pixel: pixel for pixel in range(len(numbers), min(pixels, room)) if numbers and pixel not in taken
    }
    for pixel, number in leds.items():
        yield number, pixel % display.width, pixel // display.width


def _json(text: str) -> Any:
    if text.count(",") > 2 * MAX_PIXELS:
        raise InputError(f"it has more entries than the limit of {MAX_PIXELS} pixels")
    if text.count("[") + text.count("{") > _MAX_PARTS:
        raise InputError(f"it has too many nested lists for WLED's map, which is one list; {_CURE}")
    try:
        # WLED takes a comma after the last number, and generators leave one.
        return json.loads(re.sub(r",(\s*+[\]}])", r"\1", text))
    except RecursionError:
        raise InputError(f"its brackets are nested too deeply; {_CURE}") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except ValueError:
        raise InputError("not valid JSON: a number has too many digits") from None


def _json_kind(document: Any) -> str:
    if not isinstance(document, list) or not document:
        return 'is JSON without the list "map" that WLED\'s ledmap.json has'
    if any(isinstance(entry, dict) and "point" in entry for entry in document):
        return "is a Fadecandy (Open Pixel Control) layout, whose points in space are not pixels"
    if isinstance(document[0], list):
        return "looks like a Pixelblaze map, whose points in space are not pixels"
    if all(entry in (-1, 0, 1) for entry in document):
        return "looks like WLED's 2D gap file, which does not hold the order of the LEDs"
    return 'is a bare JSON list, where WLED writes {"map": [...]}'


def _xlights(text: str, display: Display) -> Iterator[Node]:
    model = _custom_model(text)
    width, height = (model.get(new) or model.get(old) for new, old in _SIZE_NAMES)
    _check_size(display, width, height)
    if compressed := model.get("custommodelcompressed", "").strip():
        nodes = _compressed(compressed)
    else:
        nodes = _grid(model.get("custommodel", ""), display)
    for number, x, y in nodes:
        if x >= display.width or y >= display.height:
            raise InputError(
                f"node {number} is at {(x, y)}, outside {display.width}x{display.height} pixels;"
                " change width and height"
            )
        yield number, x, y


_SIZE_NAMES = ("customwidth", "parm1"), ("customheight", "parm2")
_LAYERS = "the xLights model has several layers, and a display is flat; set its Depth to 1"


def _grid(grid: str, display: Display) -> Iterator[Node]:
    if "|" in grid:
        raise InputError(_LAYERS)
    if grid.count(",") + grid.count(";") > 2 * MAX_PIXELS:
        raise InputError(f"it has more cells than the limit of {MAX_PIXELS} pixels")
    lines = grid.split(";")
    if len(lines) == display.height + 1 and not lines[-1].strip():
        lines.pop()
    if grid.strip():
        _check_size(display, max(line.count(",") for line in lines) + 1, len(lines))
    for y, line in enumerate(lines):
        for x, cell in enumerate(line.split(",")):
            if cell.strip() not in ("", "0", "-1"):
                yield _whole(cell, 1, "a node's number"), x, y


def _compressed(entries: str) -> Iterable[Node]:
    """Parse entries of `node,line,column` or `node,line,column,layer`, separated by semicolons."""
    for entry in re.finditer(r"[^;\s][^;]*", entries):
        if len(parts := entry[0].split(",", 4)) not in (3, 4):
            raise InputError(f"{quoted(entry[0])} in CustomModelCompressed must be node,row,column")
        y, x, *layer = (_whole(part, 0, "a node's place") for part in parts[1:])
        if any(layer):
            raise InputError(_LAYERS)
        yield _whole(parts[0], 1, "a node's number"), x, y


def _custom_model(text: str) -> Attributes:
    elements = _elements(text)
    custom = [found for _, found in elements if found.keys() & {"custommodel", "custommodelcompressed"}]
    if len(custom) > 1:
        raise InputError(f"it holds {len(custom)} xLights custom models; export one alone as an .xmodel")
    if custom:
        return custom[0]
    for tag, found in elements:
        if "displayas" in found or tag.endswith("model"):
            raise InputError(
                f"this xLights model is {quoted(found.get('displayas', tag))}, with no grid of nodes;"
                " export it as a custom model, or describe it with the keys of [layout]"
            )
    raise InputError(f"this is XML, but not an xLights model; {_CURE}")


def _elements(text: str) -> list[tuple[str, Attributes]]:
    """Each element's tag and attributes, with names in lower case."""
    elements: list[tuple[str, Attributes]] = []
    depth = 0

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal depth
        depth += 1
        if depth > _MAX_DEPTH or len(elements) > _MAX_PARTS:
            raise InputError(f"its elements are too many or nested too deeply for an xLights model; {_CURE}")
        elements.append((tag.lower(), {name.lower(): value for name, value in attributes.items()}))

    def end(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*_: object) -> None:
        raise InputError("it declares XML entities or defaults, as xLights never does; remove the DOCTYPE")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}") from None
    return elements


def _check_size(display: Display, width: Any, height: Any) -> None:
    """Refuse a size that is not the display's. None is a side that the file does not give."""
    width = display.width if width is None else _whole(width, 1, "the width")
    height = display.height if height is None else _whole(height, 1, "the height")
    if (width, height) != (display.width, display.height):
        raise InputError(
            f"the map is {width}x{height} pixels, but must cover {display.width}x{display.height};"
            f" set width = {width} and height = {height} in [{'panels' if display.panels else 'display'}]"
        )


def _whole(value: Any, least: int, what: str) -> int:
    digits = (
        None if isinstance(value, list | dict) else re.fullmatch(r"([0-9]{1,9})(\.0+)?", str(value).strip())
    )
    if not digits or int(digits[1]) < least:
        shown = "a nested list" if isinstance(value, list | dict) else quoted(value)
        raise InputError(f"{what} is {shown}, but must be a whole number from {least} up")
    return int(digits[1])
