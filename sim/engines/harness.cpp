// The C interface that verilator.py loads. It clocks a verilated breadboard and a verilated socket for each chip.
//
// One socket model serves any number of chips, so the compile does not grow with the display. The price is that
// the wiring between the sockets, which circuit.py has in Amaranth, is written again in C++.

#include <cstdint>
#include <vector>

#include "board.h"

// verilator.py puts the socket's code before this file, and defines PLAIN.
#if PLAIN
#include "plain_chains.h"
#else
#include "fast_chains.h"
#endif

struct Change {
    int64_t cycle, word;
    uint64_t value;
};

struct Oscillator {
    uint32_t phase, step;
};

struct Context : VerilatedContext {
    Context() {
        threads(1);
        randReset(2);
        randSeed(1);
    }
};

struct Engine {
    Context context;
    const Board board = board_open(&context);
    Chains chains;
    std::vector<uint64_t> logged;
    std::vector<Change> log;
    std::vector<Oscillator> oscillators;  // none, unless the chips have them
    std::vector<uint32_t> toggled;        // the chips whose oscillator has an edge in this cycle
    int64_t cycle = 0;

    Engine(int length, int count)
        : chains{&context, board, length, count}, logged(board.wire_count + length * count), toggled(length * count) {}

    ~Engine() { board_close(board); }

    void drive(CData& pin, bool level) {
        pin = level;
        board_eval(board);
        chains.settle();
    }

    void advance_oscillators() {
        uint32_t *const numbers = toggled.data(), chip = 0;
        size_t edges = 0;
        for (Oscillator& oscillator : oscillators) {
            const uint32_t before = oscillator.phase, after = oscillator.phase += oscillator.step;
            numbers[edges] = chip++;
            edges += (before ^ after) >> OSCILLATOR_BITS & 1;
        }
        chains.oscillate(numbers, edges);
    }

    void log_change(int64_t word, uint64_t value) {
        if (value != logged[word]) log.push_back({cycle, word, logged[word] = value});
    }

    void run_cycle() {
        drive(*board.clock, 1);
        drive(*board.clock, 0);
        advance_oscillators();
        for (size_t n = 0; n < board.wire_count; n++) log_change(n, *board.wires[n]);
        chains.log_states([this](size_t chip, uint64_t state) { log_change(board.wire_count + chip, state); });
        cycle++;
    }
};

#pragma GCC visibility push(default)
extern "C" {

bool engine_is_plain() { return PLAIN; }

Engine* engine_open(int length, int count) { return new Engine{length, count}; }

// Returns the number of changes, which stay at `*log` until the next call.
int64_t engine_run(Engine* engine, const uint64_t* stimulus, const int64_t* cycles, int64_t steps, Change** log) {
    engine->log.clear();
    engine->chains.settle();
    for (int64_t step = 0; step < steps; step++) {
        *engine->board.stimulus = stimulus[step];
        for (int64_t n = 0; n < cycles[step]; n++) engine->run_cycle();
    }
    *log = engine->log.data();
    return engine->log.size();
}

void engine_write(Engine* engine, uint32_t address, uint64_t value) {
    const uint32_t unit = address >> REGISTER_BITS;
    if (unit == 0) {
        *engine->board.address = address;
        *engine->board.value = value;
        for (bool level : {true, false}) engine->drive(*engine->board.strobe, level);
    } else if (address == (unit << REGISTER_BITS | OSCILLATOR)) {
        engine->oscillators.resize(engine->toggled.size());
        engine->oscillators[unit - 1].step = value;
    } else {
        Vsocket& socket = engine->chains.edit(unit - 1);
        socket.address = address;
        socket.value = value;
        for (bool level : {true, false}) {
            socket.strobe = level;
            socket.eval();
        }
    }
}

const uint32_t* engine_latch(Engine* engine, int chip) { return engine->chains.latched(chip); }

void engine_close(Engine* engine) {
    Verilated::threadContextp(&engine->context);  // the models' destructors look their context up
    delete engine;
}
}
