"""What a program or a script can rely on, read from whichever dmchain is imported, and what breaks it."""

import dataclasses
import enum
import importlib
import inspect
from collections.abc import Mapping
from contextlib import contextmanager

import click
from amaranth import Fragment, Module, Shape, Signal
from amaranth.lib import wiring

from dmchain import cli, gateware, sim
from dmchain.chips import CHIPS
from dmchain.display import Display, Timing
from dmchain.host import Device, network
from dmchain.host.client import Client

from .board import FakeBoard

PROTOCOLS = ("__call__", "__enter__", "__exit__", "__iter__", "__len__", "__getitem__")
FOREIGN_BASES = (Exception, ValueError, int, str, tuple, enum.Enum, wiring.Component, wiring.Signature)
PLAIN = (bool, int, float, str, type(None))


@contextmanager
def samples():
    """Instances by their class, for the attributes and ports that a class alone does not show."""
    display = Display(chip=CHIPS["DM137"], length=1, width=4, height=4, colors="W")
    design, pins = Module(), {name: Signal(name=name) for name in ("clk", "lat", "dai")}
    design.d.sync += pins["clk"].eq(0)
    receivers = network.ArtnetReceiver, network.DdpReceiver, network.SacnReceiver
    with (
        sim.Simulation(display, engine="amaranth") as simulation,
        sim.Bench(design, sim.Panel.of(display), clock_hz=1e6, pins=pins) as bench,
    ):
        made = [simulation, bench, Timing(display), Client(display, simulation.port)]
        made += [Device(display, FakeBoard(display))]
        made += [gateware.Controller(display), gateware.SerialController(display)]
        made += [gateware.PixelController(display), gateware.WishboneController(display)]
        made += [gateware.SpiController(dataclasses.replace(display, link="spi"))]
        made += [gateware.BlockMemory(256, 2, 8), *(model() for model in sim.MODELS.values())]
        made += [receiver(48, network.Addressing(), print) for receiver in receivers]
        yield {type(sample): sample for sample in made}
    for sample in made:
        if isinstance(sample, wiring.Component):
            Fragment.get(sample, None)  # or Amaranth warns that it was never used


def names(modules):
    """A description of each name in the modules' `__all__`, and of each member, by its dotted path."""
    found, seen = {}, {}
    with samples() as instances:
        for module in map(importlib.import_module, modules):
            for name in module.__all__:
                path, value = f"{module.__name__}.{name}", getattr(module, name)
                found[path] = _describe(value)
                if isinstance(value, type):
                    seen[path] = value
                    found |= {f"{path}.{k}": v for k, v in _members(value, instances.get(value))}
                elif isinstance(value, Mapping):
                    found |= {f"{path}[{key}]": {} for key in value}
    for path, cls in seen.items():
        bases = [other for other, base in seen.items() if base is not cls and base in cls.__mro__]
        bases += [base.__name__ for base in cls.__mro__ if base in FOREIGN_BASES]
        found[path] |= {"bases": bases} if bases else {}
    return found


def _ours(cls):
    return cls.__module__.startswith("dmchain.")


def _describe(value):
    if isinstance(value, enum.Enum):
        return {"value": value.value}
    if isinstance(value, type):
        made_here = any({"__init__", "__new__"} & set(vars(cls)) for cls in value.__mro__ if _ours(cls))
        makeable = made_here and not issubclass(value, enum.Enum) and not getattr(value, "_is_protocol", 0)
        return {"arguments": _arguments(value.__init__, skip=1)} if makeable else {}
    return {"arguments": _arguments(value)} if callable(value) else {}


def _arguments(function, skip=0):
    """As in Python's own syntax, with `...` for a default that is not a plain value."""
    words = []
    for parameter in list(inspect.signature(function).parameters.values())[skip:]:
        if parameter.kind is parameter.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        word = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        word += parameter.name
        if parameter.default is not parameter.empty:
            word += f"={parameter.default!r}" if type(parameter.default) in PLAIN else "=..."
        words.append(word)
    return words


def _members(cls, sample):
    own = {name for base in cls.__mro__ if _ours(base) for name in vars(base)}
    own |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    own |= set(getattr(cls, "__members__", ()))
    for name in sorted(own):
        if name[0] != "_" or name in PROTOCOLS:
            value, declared = getattr(cls, name, None), inspect.getattr_static(cls, name, None)
            if inspect.isfunction(declared) and name != "__exit__":
                yield name, {"arguments": _arguments(value, skip=1)}
            else:
                yield (
                    name,
                    _describe(value)
                    if isinstance(declared, classmethod | staticmethod) or type(value) is cls
                    else {},
                )
    if sample is not None:
        yield from (
            (name, {"attribute": True}) for name in vars(sample) if name[0] != "_" and name not in own
        )
    if isinstance(sample, wiring.Component):
        for path, member, _ in sample.signature.flatten(sample):
            yield ".".join(map(str, path)), {"port": f"{member.flow.name}({Shape.cast(member.shape).width})"}


def commands():
    """A description of each command, and of each of its arguments and flags."""
    found = {}
    context = click.Context(cli.dmchain)
    for name in cli.dmchain.list_commands(context):
        parameters = cli.dmchain.get_command(context, name).params
        positional = [p for p in parameters if isinstance(p, click.Argument)]
        found[name] = {}
        for parameter in parameters:
            info = parameter.to_info_dict()
            facts = {
                "required": info["required"],
                "switch": info.get("is_flag"),
                "repeats": info["multiple"] or info["nargs"] == -1,
                "choices": list(info["type"].get("choices", ())),
            }
            facts = {key: value for key, value in facts.items() if value}
            if type(info["default"]) in (int, float, str):
                facts["default"] = info["default"]
            if parameter in positional:
                found[f"{name} argument {positional.index(parameter) + 1}"] = facts
            else:
                found |= {f"{name} {flag}": facts for flag in (*info["opts"], *info["secondary_opts"])}
    return found


def breaks(released, today):
    """Each way in which something that worked with `released` fails with `today`."""
    for name, old in released.items():
        if (new := today.get(name)) is None:
            yield f"{name} is gone"
            continue
        for key in "value", "port", "switch", "repeats":
            # A model's `readings` input takes what Readings.pack() gives, and grows with it.
            grows = key == "port" and name.endswith("Model.readings") and "In(" in new.get(key, "")
            if key in old and new.get(key) != old[key] and not grows:
                yield f"{name}: {key} was {old[key]}, and is {new.get(key)}"
        # A default may move into the code, and a list of choices may give way to free text.
        if "default" in old and new.get("default", old["default"]) != old["default"]:
            yield f"{name}: the default was {old['default']}, and is {new['default']}"
        for key, kept in ("bases", new.get("bases", ())), ("choices", new.get("choices", old.get("choices"))):
            yield from (f"{name}: {lost} has left its {key}" for lost in old.get(key, ()) if lost not in kept)
        if new.get("switch") and not old.get("switch"):
            yield f"{name} no longer takes a value"
        if "arguments" in old:
            yield from (f"{name}: {why}" for why in _call_breaks(old["arguments"], new.get("arguments", [])))
    for name, new in today.items():
        if new.get("required") and name.split()[0] in released and not released.get(name, {}).get("required"):
            yield f"{name} has become required"


def _call_breaks(old, new):
    (old_order, old_defaults), (new_order, new_defaults) = _parse(old), _parse(new)
    if new_order[: len(old_order)] != old_order:
        yield f"took ({', '.join(old_order)}) in that order, and takes ({', '.join(new_order)})"
    for name, default in old_defaults.items():
        if name not in new_defaults:
            yield f"{name} is gone"
        elif default not in ("", "...", "None") and new_defaults[name] not in ("", "...", "None", default):
            yield f"the default of {name} was {default}, and is {new_defaults[name]}"
    for name, default in new_defaults.items():
        if not default and old_defaults.get(name) != "":
            yield f"{name} has become required"


def _parse(words):
    """The names that can be given by position, and each name's default, which is "" if it has none."""
    stars = [n for n, word in enumerate(words) if word[0] == "*"]
    order = [word.partition("=")[0] for word in words[: min(stars, default=len(words))]]
    return order, dict(word.partition("=")[::2] for word in words if word[0] != "*")
