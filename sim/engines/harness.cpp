// The C interface that verilator.py loads. It runs a verilated breadboard and a verilated socket for each chip.
//
// One socket model serves any number of chips, so the compile does not grow with the display. The price is that
// circuit.py, amaranth.py and timers.py are written again in C++. Those explain each step.

#include <algorithm>
#include <cstdint>
#include <deque>
#include <vector>

#include "board.h"

// verilator.py puts the socket's code before this file, and defines PLAIN and the constants that both share.
#if PLAIN
#include "plain_chains.h"
#else
#include "fast_chains.h"
#endif

struct Change {
    int64_t time, word;
    uint64_t value;
};

struct Clock {
    CData* port;
    int64_t half_period, edge;
};

struct Delay {
    const QData* source;
    QData* sink;
    uint64_t mask;
    int64_t time;
    bool inertial;
    uint64_t seen = 0;
    int64_t due = NEVER;
    std::deque<std::pair<int64_t, uint64_t>> queue;

    void notice(int64_t now) {
        if (inertial) queue = {{now, *sink | MOVING}}, due = now + time;
        queue.emplace_back(now + time, seen = *source & mask);
    }

    int64_t next_arrival() const { return queue.empty() ? NEVER : queue.front().first; }

    void deliver(int64_t now) {
        for (; next_arrival() <= now; queue.pop_front()) *sink = *sink & ~mask | queue.front().second;
        if (due <= now) due = NEVER;
    }
};

struct Oscillator {
    int64_t period, due, steady = 0;

    void notice(int64_t now, int64_t counts) { steady = counts, due = (now / period + steady + 1) * period; }
};

struct Context : VerilatedContext {
    Context() {
        threads(1);
        fatalOnError(false);
        errorLimit(INT32_MAX);
        randReset(2);
        randSeed(1);
    }
};

struct Engine {
    Context context;
    const Board board = board_open(&context);
    const size_t chips;
    Chains chains;
    std::vector<Clock> clocks;
    std::vector<Delay> delays;
    std::vector<Oscillator> oscillators;  // none, unless the chips have them
    std::vector<uint8_t> probed;
    std::vector<uint64_t> logged;
    std::vector<Change> log;
    int64_t now = 0, due = NEVER, next_arrival = NEVER;
    uint64_t last_bus = 0;

    Engine(int length, int count)
        : chips(length * count),
          chains{&context, board, length, count},
          probed(chips),
          logged(board.wire_count + chips * (1 + LATCH_WORDS)) {}

    ~Engine() { board_close(board); }

    void log_change(int64_t word, uint64_t value) {
        if (value != logged[word]) log.push_back({now, word, logged[word] = value});
    }

    void schedule() {
        due = next_arrival = NEVER;
        for (const Delay& delay : delays) due = std::min(due, delay.due), next_arrival = std::min(next_arrival, delay.next_arrival());
        for (const Oscillator& oscillator : oscillators) due = std::min(due, oscillator.due);
    }

    void record_chips() {
        for (size_t n = 0; n < chips; n++) {
            const auto& chip = chains.chip(n);
            log_change(board.wire_count + n, chip.state);
            for (size_t word = 0; probed[n] && word < LATCH_WORDS; word++) {
                const uint64_t value = uint64_t{chip.latched[2 * word + 1]} << 32 | chip.latched[2 * word];
                log_change(board.wire_count + chips + LATCH_WORDS * n + word, value);
            }
            if (!PLAIN && n < oscillators.size() && chip.steady != oscillators[n].steady) {
                oscillators[n].notice(now, chip.steady);
                due = -1;
            }
        }
        if (due < 0) schedule();
    }

    // A pin's edge sees the row that was powered before that instant, as it does in Amaranth's delta cycles.
    void settle_chips() {
        const uint64_t bus = *board.bus, moved = bus ^ last_bus;
        if (moved & ROWS && moved & ~ROWS) {
            *board.bus = bus ^ (moved & ROWS);
            chains.settle();
            *board.bus = bus;
        }
        last_bus = bus;
        chains.settle();
    }

    // Let the circuit settle, and handle all that has changed.
    void settle() {
        board_eval(board);
        const int returned = *board.dao << 1 | *board.alarm_n;
        settle_chips();
        if (returned != (*board.dao << 1 | *board.alarm_n)) board_eval(board);
        for (size_t n = 0; n < board.wire_count; n++) log_change(n, *board.wires[n]);
        if (chains.take_changed()) record_chips();
        for (Delay& delay : delays) {
            if ((*delay.source & delay.mask) == delay.seen) continue;
            delay.notice(now);
            next_arrival = std::min(next_arrival, delay.next_arrival());
            if (delay.inertial) schedule();
        }
    }

    void advance(int64_t time) {
        while (due <= time) {
            now = due;
            for (Delay& delay : delays)
                if (delay.due == now) delay.deliver(now);
            for (size_t n = 0; n < oscillators.size(); n++) {
                if (oscillators[n].due != now) continue;
                chains.count(n, oscillators[n].steady);
                oscillators[n].notice(now, oscillators[n].steady);
            }
            schedule();
            settle();
        }
        now = time;
        if (next_arrival > now) return;
        next_arrival = NEVER;
        for (Delay& delay : delays) delay.deliver(now), next_arrival = std::min(next_arrival, delay.next_arrival());
    }

    void run_until(int64_t end) {
        while (now < end) {
            int64_t next = end;
            for (Clock& clock : clocks) {
                if (clock.edge == now) clock.edge += clock.half_period, *clock.port ^= 1;
                next = std::min(next, clock.edge);
            }
            settle();
            advance(next);
        }
    }
};

#pragma GCC visibility push(default)
extern "C" {

bool engine_is_plain() { return PLAIN; }

Engine* engine_open(int64_t length, int64_t count) { return new Engine(length, count); }

void engine_end_chain(Engine* engine, int64_t chain, int64_t chip) { engine->chains.lasts[chain] = chip; }

void* engine_port(Engine* engine, int64_t port) { return engine->board.ports[port]; }

void engine_add_clock(Engine* engine, int64_t half_period, int64_t first_rise) {
    CData* port = static_cast<CData*>(engine->board.ports[engine->clocks.size()]);
    *port = 0;
    engine->clocks.push_back({port, half_period, first_rise});
}

void engine_add_delay(Engine* engine, int64_t line, uint64_t mask, int64_t time, int64_t inertial) {
    engine->delays.push_back({engine->board.sources[line], engine->board.sinks[line], mask, time, inertial != 0});
}

void engine_add_oscillator(Engine* engine, int64_t period) { engine->oscillators.push_back({period, period}); }

void engine_start(Engine* engine) {
    board_start(engine->board);
    engine->schedule();
}

void engine_probe(Engine* engine, int64_t chip) {
    engine->probed[chip] = true;
    engine->record_chips();
}

// Returns the number of changes. `engine_take_log` must then be called, with room for them.
int64_t engine_run(Engine* engine, const uint64_t* stimulus, const int64_t* durations, int64_t steps) {
    Verilated::threadContextp(&engine->context);  // where a failed assertion is counted
    for (int64_t step = 0; step < steps; step++) {
        *engine->board.stimulus = stimulus[step];
        engine->run_until(engine->now + durations[step]);
    }
    engine->settle();
    return engine->log.size();
}

int64_t engine_errors(Engine* engine) { return engine->context.errorCount(); }

void engine_take_log(Engine* engine, Change* log) {
    std::copy(engine->log.begin(), engine->log.end(), log);
    engine->log.clear();
}

void engine_write(Engine* engine, int64_t address, uint64_t value) {
    if (const int64_t unit = address >> REGISTER_BITS) {
        Vsocket& socket = engine->chains.edit(unit - 1);
        socket.address = address, socket.value = value;
        for (bool level : {true, false}) socket.strobe = level, socket.eval();
        return;
    }
    *engine->board.address = address, *engine->board.value = value;
    for (bool level : {true, false}) *engine->board.strobe = level, engine->settle();
}

const uint32_t* engine_latch(Engine* engine, int64_t chip) { return &engine->chains.chip(chip).latched[0]; }

void engine_close(Engine* engine) {
    Verilated::threadContextp(&engine->context);  // the models' destructors look their context up
    delete engine;
}
}
