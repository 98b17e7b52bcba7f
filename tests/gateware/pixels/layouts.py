"""Seeded random displays, whose layouts and colour keys cover what display.toml can say."""

from random import Random

from dmchain.display import Display, Layout, Panel, Panels
from dmchain.errors import InputError

CORNERS = "top-left", "top-right", "bottom-left", "bottom-right"


def with_gaps(width, height, has_leds):
    """A dithered display of 64 RGB pixels, which are where `has_leds(x, y)`."""
    leds = [(x, y, color) for y in range(height) for x in range(width) if has_leds(x, y) for color in "RGB"]
    layout = Layout(map=tuple((output, *led) for output, led in enumerate(leds)))
    return Display(chip="DM13A", length=12, width=width, height=height, depth=4, dither=True, layout=layout)


GAPS = {
    "staggered": with_gaps(16, 8, lambda x, y: (x + y) % 2),
    "spaced": with_gaps(32, 16, lambda x, y: x % 4 == y % 2 == 0),
    "strip": with_gaps(64, 1, lambda x, y: True),
}


def route(random):
    return {
        "start": random.choice(CORNERS),
        "direction": random.choice(("rows", "columns")),
        "serpentine": random.random() < 0.5,
    }


def draw(random):
    colors = random.choice(("RGB", "BGR", "GRB", "RGBW", "W", "R", "GR"))
    side, across, down = random.choice((2, 3, 4)), random.randint(1, 2), random.randint(1, 2)
    width, height = side * across, side * down
    chip, depth = random.choice([("DM13H", 4), ("DM13A", 7), ("DM137", 1), ("DM13H", 9), ("DM631", 12)])
    keys = {"length": random.randint(1, 6), "count": random.choice((1, 2, 3, 4, 6))}
    if chip != "DM631":
        keys["scan_rows"] = random.randint(1, 4)
    outputs = 16 * keys["length"] * keys["count"] * keys.get("scan_rows", 1)
    if outputs > max(48, 3 * width * height * len(colors)):
        raise InputError("too many spare outputs to be quick")

    if random.random() < 0.2:
        leds = [(x, y, color) for x in range(width) for y in range(height) for color in colors]
        wired = random.sample(range(outputs), min(outputs, len(leds)))
        keys["layout"] = Layout(map=tuple((output, *random.choice(leds)) for output in wired))
    else:
        keys["layout"] = Layout(
            **route(random),
            unused=random.choice(((), (15,), (0, 7))),
            color_by=random.choice(("output", "chip", "chain")),
            bands=random.choice((1, 1, 2)),
            interleave=random.random() < 0.3,
            fold=random.choice((None, None, 1, 2)),
        )
        if across * down > 1:
            turned = Panel(number=1, rotate=random.choice((0, 90, 180, 270)), colors=colors[::-1])
            keys["panels"] = Panels(
                width=side, height=side, rotate=random.choice((0, 90)), exceptions=(turned,), **route(random)
            )
    if depth > 1 and random.random() < 0.5:
        keys["white_balance"] = {color: random.uniform(0.4, 1) for color in colors}
    gamma = random.choice((1, 2.2, "cie"))
    return Display(
        chip=chip, depth=depth, width=width, height=height, colors=colors, gamma=gamma, readback=False, **keys
    )


def random_display(seed):
    random = Random(seed)
    while True:
        try:
            return draw(random)
        except InputError:
            continue
