"""The displays that the tests share, since each costs a compile. Every chip in the registry gets some."""

from dmchain.chips import CHIPS

EXTERNAL = {"pwm_clock": "external"}
LONG = {"length": 5, "count": 3}


def usual(chip):
    name, pwm = chip.name.lower(), EXTERNAL if chip.pwm else {}
    yield name, {}
    yield f"{name}-long", {"length": 3, "count": 2}
    yield f"{name}-scan", {"scan_rows": 2, **(pwm or {"depth": 5})}
    if chip.pwm:
        yield f"{name}-gck", EXTERNAL


SPECIAL = {
    "dm133": {"short_sense": True},
    "dm631-gck": {"vcc": 3.3, **EXTERNAL},
    "dm133-long": {"short_sense": True, "gbc": 50, **LONG},
    "dm137-long": {"clock_mhz": 15, "dao_edge": "falling", "baud": 6_000_000, **LONG},
    "dm13h-long": {"depth": 12, "thermal_bits": (9, 4, 7), "short_threshold": "low", **LONG},
    "dm631-long": LONG,
    "dm133-scan": {"short_sense": True, "scan_rows": 4, "depth": 3},
    "dm137-scan": {"count": 2, "scan_rows": 3, "depth": 6, "row_active": "low"},
    "dm137-rows": {"length": 1, "scan_rows": 32, "blank_ns": 2000},
    "dm137-deep": {"length": 1, "scan_rows": 5, "depth": 14, "clock_mhz": 6, "baud": 115_200},
    "dm13h-scan": {"count": 2, "scan_rows": 4, "depth": 9, "row_select": "one-hot"},
    "dm631-scan": {"count": 2, "scan_rows": 3, **EXTERNAL},
    "dm631-wide": {"length": 24, "scan_rows": 2, **EXTERNAL},  # a shift outlasts a period
    "dm634-scan": {"length": 1, "scan_rows": 2, **EXTERNAL},
    "dm634-4096": {"length": 1, "scan_rows": 2, "gck_start": 4096, **EXTERNAL},
    "dm13h-slow": {"clock_mhz": 4, "depth": 2, "scan_rows": 2, "baud": 115_200},
    "dm631-slow": {"clock_mhz": 12, "length": 1, "baud": 921_600, **EXTERNAL},
    "dm137-blind": {"count": 2, "readback": False, "timeout_s": 0.01, "colors": "RGB", "width": 5},
    "dm631-16": {"vcc": 3.3, "count": 16, "readback": False},
    "dm13h-blind": {"readback": False, "boot": "test"},
}

WIRED = {
    "dm13h-bare": {
        "length": 1,
        "scan_rows": 4,
        "depth": 3,
        "row_enable": False,
        "blank_ns": 900,
        "row_settle_ns": 400,
        "invert": ("clk", "lat", "dai", "en", "row", "dao"),
    },
    "dm137-shift": {
        "scan_rows": 5,
        "depth": 4,
        "row_select": "shift",
        "row_enable": False,
        "row_active": "low",
        "invert": ("os", "alarm"),
    },
    "dm631-shift": {
        "length": 1,
        "scan_rows": 3,
        "row_select": "shift",
        "invert": ("gck", "row_clk", "row_en"),
        **EXTERNAL,
    },
}

_LINES = {"length": [1, 3, 2], "width": 16, "height": 6, "colors": "W"}
_CODES = {"gbc": [[11], [21, 22, 23], [31, 32]]}
UNEVEN = {
    "dm133-uneven": _LINES | _CODES | {"short_sense": True},
    "dm137-uneven": _LINES | {"depth": 3},
    "dm13h-uneven": _LINES | _CODES,
    "dm631-uneven": _LINES,
    "dm634-uneven": _LINES | _CODES,
}

DISPLAYS = {name: settings for chip in CHIPS.values() for name, settings in usual(chip)} | SPECIAL | WIRED
DISPLAYS |= UNEVEN

# The displays of `make test`: every chip, and every kind of light, row and wire.
SHARED = {
    "dm133",
    "dm137",
    "dm13h",
    "dm631",
    "dm634",
    "dm631-gck",
    "dm137-scan",
    "dm13h-scan",
    "dm13h-uneven",
}


def chip_of(name):
    return CHIPS[name.partition("-")[0].upper()]


def named(*kinds, having=lambda chip: True):
    """The displays of these kinds ("" is the plain one), for each chip that passes `having`."""
    names = (f"{chip.lower()}-{kind}".rstrip("-") for kind in kinds for chip in CHIPS)
    return [name for name in names if name in DISPLAYS and having(chip_of(name))]
