// The C interface that verilator.py loads: a verilated board, with a verilated socket for each chip.
//
// One socket model serves any number of chips, so the compile does not grow with the display and the code
// stays in the processor's cache. The price is that `settle` and `oscillate` repeat Circuit in circuit.py.

#include <cstdint>
#include <deque>
#include <numeric>
#include <vector>

#include "board.h"

// verilator.py puts the socket's code before this. Calling the root's eval passes over locks and message queues,
// which cost more than a chip does.
using Socket = Vsocket___024root;

constexpr uint64_t CLK = 1;  // the shift clock's bit of the bus

// Verilator leaves this phase out where no logic depends on an input.
template <class Chip>
auto follow_inputs(Chip* chip, int) -> decltype(void(chip->__VicoFirstIteration)) {
    chip->__VicoFirstIteration = 1;
    Vsocket___024root___eval_phase__ico(chip);
}
inline void follow_inputs(Socket*, ...) {}

// One round of eval's loop; returns whether it saw an edge. A chip is clocked only by its pins, so for a pin
// that is a port of the socket, one round is all.
[[gnu::flatten, gnu::noinline]] static bool take_edges(Socket* chip) {
    follow_inputs(chip, 0);
    Vsocket___024root___eval_phase__act(chip);
    return Vsocket___024root___eval_phase__nba(chip);
}

// Give a chip its inputs: see `_hold_bus` in adapter.py.
inline void apply(Socket* chip, uint64_t bus, bool dai) {
    chip->dai = dai;
    if ((bus ^ chip->bus) & ~CLOCKS) {
        chip->bus = bus ^ chip->flips;
        chip->load ^= 1;
        while (take_edges(chip)) continue;
    } else {
        chip->flips = bus ^ chip->bus;
        take_edges(chip);
    }
}

// All the shift registers end to end, WIDTH places for each chip, in a ring that shifts in one step.
// A chip that coasts keeps its bits here. Any other keeps only what it puts out, in its last place.
class Line {
    std::vector<uint8_t> ring;
    size_t start = 0;

  public:
    explicit Line(size_t chips) : ring(2) {
        while (ring.size() <= chips * WIDTH) ring.resize(2 * ring.size());
    }
    uint8_t& at(int chip, int place) { return ring[(start + chip * WIDTH + place) & (ring.size() - 1)]; }
    void shift() { start--; }
};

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
    std::deque<Vsocket> storage;
    std::vector<Socket*> chips;
    const int length, count;
    Line line;
    std::vector<int> awake, coasting;  // the awake ones in order, the farthest first
    std::vector<uint64_t> logged;
    std::vector<Change> log;
    std::vector<Oscillator> oscillators;  // none, unless the chips have them
    std::vector<uint32_t> pulsed;         // the chips whose oscillator has an edge in this cycle
    int64_t cycle = 0, streak = 0;        // edges of the shift clock since any other pin moved
    uint64_t bus = 0;
    bool unsettled = true, probes_stale = true, coasting_alarm_n = true;

    Engine(int length, int count)
        : length{length}, count{count}, line(length * count), logged(board.wire_count + length * count) {
        for (int n = 0; n < length * count; n++) {
            Vsocket& socket = storage.emplace_back(&context, "");
            socket.unit = n + 1;
            socket.osc = socket.load = socket.preset = socket.bus = socket.flips = 0;
            socket.eval();
            chips.push_back(socket.rootp);
        }
        list_all_awake();
    }

    ~Engine() { board_close(board); }

    void list_all_awake() {
        awake.resize(chips.size());
        std::iota(awake.rbegin(), awake.rend(), 0);
        coasting.clear(), coasting_alarm_n = true;
    }

    // Between two pulses, the chips that would only shift leave that to the line. A chain's last chip
    // never does, so DAO always comes from a model, on whichever edge that says.
    void coast() {
        size_t kept = 0;
        for (const int n : awake) {
            const Socket* chip = chips[n];
            if (!chip->only_shifts || (n + 1) % length == 0) {
                awake[kept++] = n;
                continue;
            }
            for (int place = 0; place < WIDTH; place++) line.at(n, place) = chip->bits >> place & 1;
            coasting.push_back(n), coasting_alarm_n &= chip->alarm_n;
        }
        awake.resize(kept);
    }

    // Give the chips their bits back. In the middle of a pulse, each gets those before it, and then its rise.
    void wake() {
        if (coasting.empty()) return;
        const bool high = bus & CLK;
        for (const int n : coasting) {
            Socket* chip = chips[n];
            uint64_t bits = 0;
            for (int place = 0; place < WIDTH; place++) bits |= uint64_t{line.at(n, place + high)} << place;
            chip->new_bits = bits;
            chip->preset ^= 1;
            take_edges(chip);
            if (high) apply(chip, bus, line.at(n, 0));
            line.at(n, WIDTH - 1) = chip->onward;
        }
        list_all_awake();
    }

    // Far chips go first, so that each samples what its neighbour put out before this edge.
    void settle() {
        const bool only_clock = !unsettled && (*board.bus ^ bus) == CLK;
        if (!only_clock) wake();
        bus = *board.bus, unsettled = false, streak = only_clock ? streak + 1 : 0;
        for (int chain = 0; chain < count; chain++) line.at(chain * length, -1) = *board.dai >> chain & 1;
        const bool shifts = only_clock && bus & CLK;
        if (shifts) line.shift();

        bool alarm_n = coasting_alarm_n;
        for (const int n : awake) {
            Socket* chip = chips[n];
            apply(chip, bus, line.at(n, shifts ? 0 : -1));
            line.at(n, WIDTH - 1) = chip->onward;
            alarm_n &= chip->alarm_n;
            probes_stale |= chip->probe != logged[board.wire_count + n];
        }
        *board.alarm_n = alarm_n, *board.dao = 0;
        for (int chain = 0; chain < count; chain++) *board.dao |= chips[(chain + 1) * length - 1]->onward << chain;
        // Waking costs more than a single pulse does, and commands are made of single pulses.
        if (WIDTH > 1 && streak > 2 && !shifts) coast();
    }

    void pulse(CData& pin) {
        for (int level : {1, 0}) {
            pin = level;
            board_eval(board);
            if (*board.bus != bus || unsettled) settle();
        }
    }

    // Only a chip whose own oscillator has an edge is evaluated. Returns how many of them are in `pulsed`.
    size_t oscillate() {
        size_t edges = 0;
        for (size_t n = 0; n < oscillators.size(); n++) {
            const uint32_t before = oscillators[n].phase, after = oscillators[n].phase += oscillators[n].step;
            pulsed[edges] = n;
            edges += (before ^ after) >> OSCILLATOR_BITS & 1;
        }
        bool spreads = false;
        for (size_t n = 0; n < edges; n++) {
            Socket* chip = chips[pulsed[n]];
            const CData onward = chip->onward, alarm_n = chip->alarm_n;
            chip->osc ^= 1;
            take_edges(chip);
            spreads |= chip->onward != onward || chip->alarm_n != alarm_n;
        }
        if (spreads) settle();
        return edges;
    }

    void note(int64_t word, uint64_t value) {
        if (value != logged[word]) log.push_back({cycle, word, logged[word] = value});
    }

    void tick() {
        pulse(*board.clock);
        const size_t edges = oscillate();
        for (size_t n = 0; n < board.wire_count; n++) note(n, *board.wires[n]);
        for (size_t n = 0; probes_stale && n < chips.size(); n++) note(board.wire_count + n, chips[n]->probe);
        for (size_t n = 0; n < edges; n++) note(board.wire_count + pulsed[n], chips[pulsed[n]]->probe);
        probes_stale = false;
        cycle++;
    }
};

#pragma GCC visibility push(default)
extern "C" {

Engine* engine_open(int length, int count) { return new Engine{length, count}; }

// Returns the number of changes, which stay at `*log` until the next call.
int64_t engine_run(Engine* engine, const uint64_t* stimulus, const int64_t* cycles, int64_t steps, Change** log) {
    engine->log.clear();
    if (engine->unsettled) engine->settle();
    for (int64_t step = 0; step < steps; step++) {
        *engine->board.stimulus = stimulus[step];
        for (int64_t n = 0; n < cycles[step]; n++) engine->tick();
    }
    *log = engine->log.data();
    return engine->log.size();
}

void engine_write(Engine* engine, uint32_t address, uint64_t value) {
    const uint32_t unit = address >> REGISTER_BITS;
    if (unit == 0) {
        *engine->board.address = address;
        *engine->board.value = value;
        engine->pulse(*engine->board.strobe);
        return;
    }
    if (address == (unit << REGISTER_BITS | OSCILLATOR)) {
        engine->oscillators.resize(engine->chips.size());
        engine->pulsed.resize(engine->chips.size());
        engine->oscillators[unit - 1].step = value;
        return;
    }
    engine->wake();
    Vsocket& socket = engine->storage[unit - 1];
    socket.address = address;
    socket.value = value;
    for (int level : {1, 0}) {
        socket.strobe = level;
        socket.eval();
    }
    engine->unsettled = true;
}

const uint32_t* engine_latch(Engine* engine, int chip) { return engine->chips[chip]->latched.data(); }

void engine_close(Engine* engine) {
    Verilated::threadContextp(&engine->context);  // the models' destructors look their context up
    delete engine;
}
}
