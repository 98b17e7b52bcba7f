// Feeds a LinkController, and prints what it latches into the chain. See link.py.
//
// Input: records of a pause in cycles (32 bits), a length (32 bits), and that many bytes.
// Output: "latch BITS" or "dimming VALUE", whenever it differs from the last line of its kind and length.

#include <cstdio>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "Vlink.h"

static Vlink link_core;
static std::mt19937 chance(1);

static void watch_outputs() {
    static std::map<size_t, std::string> latched;
    static std::string shifted;
    static int clk, lat, dimming = -1;

    if (link_core.shift_clk && !clk) shifted += '0' + link_core.dai;
    if (link_core.lat && !lat) {
        if (latched[shifted.size()] != shifted) printf("latch %s\n", shifted.c_str());
        latched[shifted.size()] = shifted;
        shifted.clear();
    }
    if (link_core.dimming != dimming) printf("dimming %d\n", link_core.dimming);
    clk = link_core.shift_clk, lat = link_core.lat, dimming = link_core.dimming;
}

// Runs one cycle. Returns whether a byte was taken.
static bool cycle() {
    link_core.clk = 0;
    link_core.eval();
    bool taken = link_core.valid && link_core.ready;
    link_core.clk = 1;
    link_core.eval();
    watch_outputs();
    return taken;
}

static void stall(uint32_t cycles) {
    link_core.valid = 0;
    link_core.data = chance();
    while (cycles--) cycle();
}

static void send(uint8_t byte) {
    if (chance() % 8 == 0) stall(chance() % 24);
    link_core.reply_ready = chance() % 2;
    // A byte with a framing error counts as a zero, whatever its data.
    link_core.framing_error = byte == 0 && chance() % 4 == 0;
    link_core.data = link_core.framing_error ? chance() : byte;
    link_core.valid = 1;
    for (int waited = 0; !cycle(); waited++) {
        if (waited > 10000) fputs("the link core takes no more bytes\n", stderr), exit(1);
    }
}

int main() {
    for (uint32_t head[2]; fread(head, sizeof head, 1, stdin);) {
        std::vector<uint8_t> bytes(head[1]);
        if (fread(bytes.data(), 1, bytes.size(), stdin) != bytes.size()) return 1;
        stall(head[0]);
        for (uint8_t byte : bytes) send(byte);
    }
}
