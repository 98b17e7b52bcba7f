"""Writes the pages of docs/reference/ from the code: python docs/generate.py [FOLDER]"""

import importlib
import inspect
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import MISSING
from enum import Enum
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import click

from dmchain.cli import dmchain
from dmchain.display import Display
from dmchain.display.read.keys import KEYS, RECORDS, field_of
from dmchain.display.read.validators import validators_of
from dmchain.protocol.build import HOST_KEYS
from dmchain.protocol.registers import IRQ_REGISTERS, REGISTERS, WORD_BYTES, FaultKind
from dmchain.sim.models import MODELS

MODULES = """
    errors chips display protocol gateware host host.client host.diagnosis host.network sim sim.models
    platforms cli files toolchain
""".split()
WITHOUT_ALL = {
    "errors": "DmchainError InputError InputWarning",
    "host.client": "Client Port SpiPort",
    "files": "read_text make_folder replacing",
    "toolchain": "run warm_up to_verilog cache_dir",
}
# dmchain's own modules share these members. They may change in any release.
INTERNAL = """
    start_codes chip_ohms fitted chains_in_words leds_of shares_white has_mixed_pixels monitor_wires
    picture_trouble hints connector
""".split()
EDGES = {"+": "rises", "-": "falls", "": "changes"}


def table(header: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [header.split("|"), ["---"] * (header.count("|") + 1), *rows]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines
    )


def paragraphs(text: str | None) -> list[str]:
    return [" ".join(each.split()) for each in inspect.cleandoc(text or "").split("\n\n")]


def commands() -> Iterator[str]:
    """# Commands and options

    [Using the commands](../commands.md) explains the special cases.
    """
    root = click.Context(dmchain, info_name="dmchain")
    for name in dmchain.list_commands(root):
        command: Any = dmchain.get_command(root, name)
        context = click.Context(command, root, name, **command.context_settings)
        yield f"## {name}\n\n    dmchain {name} {' '.join(command.collect_usage_pieces(context))}"
        yield from paragraphs(command.help)
        records = filter(None, (option.get_help_record(context) for option in command.params))
        yield table("Option|Meaning", ((f"`{flags}`", " ".join(words.split())) for flags, words in records))


def allowed(section: str, field: Any) -> str:
    """What a key takes, in the words with which its validator refuses anything else."""
    validator = validators_of(RECORDS.get(section, Display)).get(field.name, str)
    try:
        validator("?")
    except ValueError as error:
        return "".join(re.findall(r"must be ([^;]*)", str(error))[:1])
    return ""


def keys() -> Iterator[str]:
    """# The keys of display.toml

    [Describing a display](../configuration.md) shows them in use.

    A key with † is read only by the host and by `check`, so changing it needs no new bitstream. But these
    keys are built into a show, and into an export for pixels, Wishbone or C. And with `[monitor]`, or with
    `gbc` by colour, the bitstream depends on the layout.
    """
    for section, comments in KEYS.items():
        rows = []
        for key, comment in comments.items():
            field = field_of(section, key)
            default = field.default if field.default not in (None, ()) else ""
            default = (
                "required"
                if default is MISSING
                else str(default).replace("True", "true").replace("False", "false")
            )
            is_hosts = key in HOST_KEYS or (section in HOST_KEYS and section != "show")
            rows.append(
                (
                    f"`{key}`{' †' * is_hosts}",
                    default,
                    allowed(section, field),
                    comment[0].upper() + comment[1:],
                )
            )
        yield f"## [{section}]"
        yield table("Key|Default|Takes|Meaning", rows)


def call(name: str, function: Any) -> str:
    """A call with its arguments' names, and those of their defaults that are literals."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        is_plain = type(each.default) in (int, float, str, bool, tuple, type(None))
        default = "" if each.default is each.empty else f"={each.default!r}" if is_plain else "=…"
        words += [stars + each.name + default] * (each.name not in ("self", "cls", "src_loc_at"))
    return f"`{name}({', '.join(words)})`"


def members(kind: type) -> Iterator[tuple[str, str]]:
    """The documented methods and properties that dmchain gives a class."""
    own = {}
    for base in reversed(kind.__mro__):
        own |= vars(base) if base.__module__.startswith("dmchain") else {}
    for name, member in own.items():
        member = getattr(member, "__func__", member)
        is_property = isinstance(member, property | cached_property)
        is_public = not name.startswith("_") and name not in INTERNAL
        if is_public and (is_property or inspect.isfunction(member)) and member.__doc__:
            yield f"`{name}`" if is_property else call(name, member), paragraphs(member.__doc__)[0]


def python() -> Iterator[str]:
    """# The public Python names

    [Python](../python.md) has examples, and each docstring has the details. A member that several classes
    share is listed under the first of them. `dmchain.gateware.soc.Peripheral` is public too; [the
    core](../core.md#wishbone) describes it.
    """
    for path in MODULES:
        module, classes = importlib.import_module(f"dmchain.{path}"), []
        rows = []
        for name in WITHOUT_ALL[path].split() if path in WITHOUT_ALL else module.__all__:
            item = getattr(module, name)
            summary = paragraphs(vars(item).get("__doc__") if isinstance(item, type) else item.__doc__)[0]
            if isinstance(item, type) and issubclass(item, Enum):
                rows.append((f"`{name}`", f"{summary} {', '.join(f'`{each}`' for each in item.__members__)}"))
            elif inspect.isfunction(item) or (isinstance(item, type) and inspect.isfunction(item.__init__)):
                is_protocol = getattr(item, "_is_protocol", False)
                summary = "" if summary.startswith(f"{name}(") else summary  # a dataclass's own
                rows.append(
                    (
                        f"`{name}`"
                        if is_protocol
                        else call(name, getattr(item, "__init__", item) if isinstance(item, type) else item),
                        summary,
                    )
                )
                classes += [(name, item)] * isinstance(item, type)
            else:
                rows.append(
                    (f"`{name}`", summary if isinstance(item, type) else f"A `{type(item).__name__}`")
                )
        yield f"## dmchain.{path}"
        yield table("Name|Is", rows)
        listed = set()
        for name, kind in classes:
            if found := [member for member in members(kind) if member not in listed]:
                listed.update(found)
                yield table(f"Member of `{name}`|Is", found)


def edge_words(edge: str) -> str:
    pin = edge.rstrip("+-")
    return "the test's start" if pin == "test" else f"`{pin}` {EDGES[edge.removeprefix(pin)]}"


def rules() -> Iterator[str]:
    """# Pin rules

    [Simulation](../simulation.md#rules-and-warnings) has the rules for rows, and the warnings.

    The first table gives the least time in ns from one edge to another. It is for a chain of several chips,
    with DAO on the rising edge. Two figures are for 5 V and for 3.3 V. `hop-setup` and `hop-hold` apply at
    each chip after the first, whose data change one clock-to-DAO time after the clock's edge.

    The second table gives each chip's commands. `C` and `c` are the clock's rise and fall, and `L` and `l`
    are LAT's. Any other pattern in which LAT is high breaks the rule `unknown-command`.
    """
    models, limits = MODELS.data, dict[tuple[str, ...], dict[str, list[str]]]()
    for name, vcc in product(models, (5.0, 3.3)):
        for gap in models[name].gaps(vcc=vcc, cascade=True, dao_edge="rising"):
            rule = f"`{gap.rule}`", edge_words(gap.before), edge_words(gap.after)
            limits.setdefault(rule, {}).setdefault(name, []).append(f"{gap.ns:g}")
    yield table(
        "|".join(["Rule", "From", "To", *models]),
        (
            (*rule, *(" / ".join(dict.fromkeys(ns.get(name, ()))) for name in models))
            for rule, ns in limits.items()
        ),
    )
    yield table(
        "Chip|Command|Pattern",
        ((chip, name, f"`{each}`") for chip in models for name, each in models[chip].commands.items()),
    )


def registers() -> Iterator[str]:
    """# Wishbone registers

    [The core](../core.md#wishbone) explains them. The last two exist only with `[monitor]`.
    """
    rows = []
    for register in REGISTERS + IRQ_REGISTERS:
        head = f"{WORD_BYTES * register.address:#04x}", register.name.upper(), register.access
        for field in register.fields:
            low = register.offset(field)
            bits = f"{low + field.bits - 1}:{low}" if field.bits > 1 else low
            rows.append((*head, bits, f"`{field.name}`", field.meaning))
            head = "", "", ""
    yield table("Offset|Register|Access|Bits|Field|Meaning", rows)
    yield "A fault's `kind` is " + ", ".join(f"{kind.value} `{kind.name}`" for kind in FaultKind) + "."


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "reference"
    folder.mkdir(exist_ok=True)
    for page in commands, keys, python, rules, registers:
        text = "\n\n".join(
            ["<!-- Written by docs/generate.py. Do not edit. -->", *paragraphs(page.__doc__), *page()]
        )
        (folder / f"{page.__name__}.md").write_text(text + "\n", encoding="utf-8")
