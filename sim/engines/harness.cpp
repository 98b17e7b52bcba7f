// The C interface of a verilated circuit, which verilator.py loads. It mirrors amaranth.py.

#include <cstdint>
#include <vector>

#include "Vcircuit.h"

struct Change {
    int64_t cycle, word;
    uint64_t value;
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
    Vcircuit circuit{&context};
#define WORD(n) &circuit.word##n,
    const std::vector<const QData*> words{
#include "words.h"
    };
    std::vector<uint64_t> values = std::vector<uint64_t>(words.size());
    std::vector<Change> log;
    int64_t cycle = 0;

    void pulse(CData& pin) {
        pin = 1;
        circuit.eval();
        pin = 0;
        circuit.eval();
    }
};

#pragma GCC visibility push(default)
extern "C" {

Engine* engine_open() {
    auto* engine = new Engine;
    engine->circuit.clock = engine->circuit.strobe = 0;
    engine->circuit.stimulus = 0;
    engine->circuit.eval();
    return engine;
}

// Returns the number of changes, which stay at `*log` until the next call.
int64_t engine_run(Engine* engine, const uint64_t* stimulus, const int64_t* cycles, int64_t steps, Change** log) {
    const int64_t count = engine->words.size();
    const QData* const* words = engine->words.data();
    uint64_t* values = engine->values.data();
    engine->log.clear();
    for (int64_t step = 0; step < steps; step++) {
        engine->circuit.stimulus = stimulus[step];
        for (const int64_t end = engine->cycle + cycles[step]; engine->cycle < end; engine->cycle++) {
            engine->pulse(engine->circuit.clock);
            for (int64_t n = 0; n < count; n++)
                if (*words[n] != values[n]) engine->log.push_back({engine->cycle, n, values[n] = *words[n]});
        }
    }
    *log = engine->log.data();
    return engine->log.size();
}

void engine_write(Engine* engine, uint32_t address, uint64_t value) {
    engine->circuit.address = address;
    engine->circuit.value = value;
    engine->pulse(engine->circuit.strobe);
}

void engine_close(Engine* engine) {
    Verilated::threadContextp(&engine->context);  // the model's destructors look their context up
    delete engine;
}
}
