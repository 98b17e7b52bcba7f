"""Amaranth platform classes for the boards that are not in BOARDS: amaranth-boards', and a user's own."""

import os
import pkgutil
import subprocess
from functools import cache
from importlib import import_module
from typing import Any

import amaranth_boards
from amaranth.build import Clock, Pins, Resource
from amaranth.vendor import SiliconBluePlatform
from amaranth_boards.resources import SPIFlashResources

from .fpgas import find_device, find_package

PlatformClass = type[SiliconBluePlatform]

OSCILLATOR = "oscillator"
"""The name of the resource that `with_oscillator` adds."""


def library_modules() -> list[str]:
    """The names of the board modules of amaranth-boards, for any FPGA."""
    return [module.name for module in pkgutil.iter_modules(amaranth_boards.__path__) if not module.ispkg]


def library_platform(module_name: str) -> PlatformClass | None:
    """The iCE40 platform that a module of amaranth-boards defines, if it does."""
    module = import_module(f"amaranth_boards.{module_name}")
    own = (item for item in vars(module).values() if getattr(item, "__module__", None) == module.__name__)
    return next(
        (item for item in own if isinstance(item, type) and issubclass(item, SiliconBluePlatform)), None
    )


@cache
def bare_platform(fpga: str, package_name: str) -> PlatformClass:
    """An FPGA with nothing but its configuration flash, which `iceprog` writes."""
    device_name = find_device(fpga)
    cs_n, clk, copi, cipo = find_package(device_name, package_name).flash

    class BarePlatform(SiliconBluePlatform):
        device, package = device_name, package_name.upper()  # pyright: ignore[reportIncompatibleMethodOverride, reportAssignmentType]
        resources = SPIFlashResources(0, cs_n=cs_n, clk=clk, copi=copi, cipo=cipo)  # pyright: ignore[reportAssignmentType]
        connectors = ()  # pyright: ignore[reportAssignmentType]

        def toolchain_program(self, products: Any, name: str, **_: Any) -> None:
            with products.extract(f"{name}.bin") as path:
                subprocess.check_call([os.environ.get("ICEPROG", "iceprog"), path])

    return BarePlatform


@cache
def with_oscillator(platform: PlatformClass, pin: str, hz: float) -> PlatformClass:
    """The platform with one more resource, an oscillator."""
    oscillator = Resource(OSCILLATOR, 0, Pins(pin, dir="i"), Clock(hz))
    return type(platform.__name__, (platform,), {"resources": [*platform().resources.values(), oscillator]})
