"""Screenshots of three traces in GTKWave: `python docs/draw_traces.py FOLDER`.

It needs gtkwave, xvfb-run and ImageMagick. docs/images/short-gbc.png is the first of them.
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

from amaranth.sim import Simulator

from dmchain.sim import Panel, PanelModel


def bits(value: int, count: int) -> str:
    return f"{value:0{count}b}"


# In a story, C and c raise and lower the clock, L and l do so for LAT, a digit is shifted, and a dot waits.
RAMP = "".join(bits(2000 * output, 16) for output in reversed(range(32)))
STORIES = {
    "short-gbc": ("DM634", f"..CLlLlLlLlc.{bits(70 << 9 | 50 << 1, 16)[:-1]}Ll" + "." * 40),
    "smart-test": ("DM13H", f"{bits(0x00FF_0F0F, 32)}Ll..LClLlc..Cc..{bits(0x00FF_0F0F, 32)}Ll" + "." * 20),
    "frame": ("DM634", f"{RAMP}Ll" + "." * 200),
}


def trace(chip: str, story: str, path: Path) -> None:
    model: Any = PanelModel(Panel(chip, length=2))

    async def testbench(ctx: Any) -> None:
        for letter in story:
            if letter.isdigit():
                ctx.set(model.dai, int(letter))
            for edge in "Cc" if letter.isdigit() else letter:
                await ctx.delay(200e-9 if edge == "." else 50e-9)
                if edge != ".":
                    ctx.set(model.clk if edge in "Cc" else model.lat, edge.isupper())

    sim = Simulator(model)
    sim.add_testbench(testbench)
    with model.monitor(sim, trace=path, trace_chips="all") as chips:
        if chip == "DM13H":
            chips.inject("open:0:0:3")
        sim.run()


def main(folder: Path) -> None:
    for name, (chip, story) in STORIES.items():
        trace(chip, story, folder / f"{name}.vcd")
        script = f"gtkwave {name}.vcd {name}.gtkw & sleep 4; import -window root {name}.png; kill $!"
        subprocess.run(
            ["xvfb-run", "-as", "-screen 0 1500x850x24", "sh", "-c", script], cwd=folder, check=True
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
