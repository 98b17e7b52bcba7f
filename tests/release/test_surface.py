"""A program or a script that was written for a release still finds every name, argument and flag."""

import re

import pytest

from dmchain import host
from dmchain.display import load
from dmchain.sim import Simulation

from . import surface

# In 0.1.0 a Chip took private types, so a program could only copy one, and a copy has every field.
UNREACHABLE = r"dmchain\.chips\.Chip: \w+ has become required"


def name_breaks(recorded):
    found = surface.breaks(recorded("names"), surface.names(recorded("modules")["modules"]))
    return [line for line in found if not re.fullmatch(UNREACHABLE, line)]


@pytest.mark.slow(unless=["0.3.0"])
def test_every_released_name_member_and_argument_is_kept(recorded):
    assert name_breaks(recorded) == []


def test_every_released_command_and_flag_is_kept(recorded):
    assert list(surface.breaks(recorded("commands"), surface.commands())) == []


@pytest.mark.since("0.3.0")
def test_a_simulations_spi_port_keeps_its_members(release):
    with Simulation(load(release / "displays/spi.toml")) as sim:
        assert {"write", "exchange", "write_bits", "hz", "phase"} <= set(dir(sim.port))


@pytest.mark.since("0.2.0")
@pytest.mark.slow
def test_damage_to_the_real_classes_is_noticed(recorded, monkeypatch):
    monkeypatch.setattr(host, "__all__", [name for name in host.__all__ if name != "Unplugged"])
    monkeypatch.setattr(host.Device, "show", lambda self, image, *, wait=True: None)
    monkeypatch.delattr(Simulation, "look")
    assert {
        "dmchain.host.Unplugged is gone",
        "dmchain.host.Device.show: picture is gone",
        "dmchain.sim.Simulation.look is gone",
    } <= set(name_breaks(recorded))


@pytest.mark.parametrize(
    ("arguments", "broken"),
    [
        ("a b=1 c=2 * d=3 e=4", False),
        ("a=0 b=None d=3", False),
        ("a * d=3", True),
        ("b=1 a=0 * d=3", True),
        ("a c=2 b=1 * d=3", True),
        ("a * b=1 d=3", True),
        ("a b * d=3", True),
        ("a b=2 * d=3", True),
        ("a b=1 **options", True),
        ("a b=1 * d=3 e", True),
    ],
)
def test_arguments_may_only_be_added_and_optional(arguments, broken):
    released = {"f": {"arguments": "a b=1 * d=3 **options".split()}}
    assert bool(list(surface.breaks(released, {"f": {"arguments": arguments.split()}}))) == broken


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        ({"run --out": {}, "run --new": {}, "new": {}, "new --in": {"required": True}}, False),
        ({"run --way": {"choices": ["a", "b", "c"]}}, False),
        ({"run --way": {"choices": ["a"]}}, True),
        ({"run --way": {"default": "b"}}, True),
        ({"run --way": {"required": True}}, True),
        ({"run --way": {"switch": True}}, True),
        ({"run --new": {"required": True}}, True),
    ],
)
def test_flags_may_only_be_added_and_optional(change, broken):
    released = {
        "run": {},
        "run --out": {"required": True},
        "run --way": {"choices": ["a", "b"], "default": "a"},
    }
    assert bool(list(surface.breaks(released, released | change))) == broken
