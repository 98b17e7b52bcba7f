"""A microcontroller's program, written from the manual of 0.3.0, around the exported C sender."""

import subprocess
from itertools import groupby

from dmchain import platforms
from dmchain.display import load

from .behaviour import picture
from .board import FakeBoard

# Prints the link's rate, the keep-alive time, and a line for each call of `put`. CIPO is not wired.
PROGRAM = r"""
#include <stdio.h>
#include "dmchain.h"

#ifdef DMCHAIN_SPI_HZ
#define RATE DMCHAIN_SPI_HZ
static void put(void *file, const uint8_t *bytes, uint8_t *received, size_t count)
{
    if (received)
        memset(received, 0, count);
#else
#define RATE DMCHAIN_BAUD
static void put(void *file, const uint8_t *bytes, size_t count)
{
#endif
    while (count--)
        fprintf(file, "%02x", *bytes++);
    fputc('\n', file);
}

#ifndef DMCHAIN_KEEP_ALIVE_MS
#define DMCHAIN_KEEP_ALIVE_MS 0
#endif

int main(void)
{
    static uint8_t black[DMCHAIN_HEIGHT][DMCHAIN_WIDTH][3], rgb[sizeof black];
    dmchain_sender sender;

    if (!fread(rgb, sizeof rgb, 1, stdin))
        return 1;
    printf("%ld\n%ld\n", (long)RATE, (long)DMCHAIN_KEEP_ALIVE_MS);
    dmchain_init(&sender, put, stdout);
    dmchain_show(&sender, (const uint8_t *)black, 100);
    dmchain_show(&sender, rgb, 40);
    dmchain_keep_alive(&sender);
}
"""


def run(config, folder):
    """What the program tells a board, and its writes. Each write is hex text and a count of repeats."""
    display = load(config)
    (folder / "dmchain.h").write_text(platforms.export_header(display))
    (folder / "main.c").write_text(PROGRAM)
    subprocess.run("gcc -std=c99 -Wall -Werror main.c -o main".split(), cwd=folder, check=True)
    values = picture(display)
    rgb = values if values.ndim == 3 else values.repeat(3)
    printed = subprocess.run(folder / "main", input=rgb.tobytes(), capture_output=True, check=True).stdout
    rate, keep_alive_ms, *writes = printed.decode().split()
    (board := FakeBoard(display)).write(bytes.fromhex("".join(writes)))
    told = {"rate": int(rate), "keeps_alive": int(keep_alive_ms) > 0, "requests": board.requests}
    return told, [[text, len(list(same))] for text, same in groupby(writes)]


def play(writes, sim):
    """The levels and GBC codes with which a simulated display shines after a sender's writes."""
    for text, repeats in writes:
        for _ in range(repeats):
            sim.port.write(bytes.fromhex(text))
    sim.run(0.002)
    return {"levels": sim.measure().levels.tolist(), "gbc": sim.gbc}
