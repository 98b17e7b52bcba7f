// The fast path: the class of plain_chains.h, with three shortcuts.
//
// 1. It calls the phases inside eval(), whose locks and message queues cost more than a chip does.
//    These are private to the code that Verilator generates.
// 2. It evaluates a chip only when a pin or the chip's own oscillator has moved.
// 3. It bypasses the chips that would only shift, and shifts all their bits in one step.

#include <numeric>
#include <utility>

using Socket = Vsocket___024root;

constexpr uint64_t CLK = 1, LAT = 2;  // bits of the bus

// Verilator leaves this phase out where no logic depends on an input.
template <class Chip>
auto eval_inputs(Chip* chip, int) -> decltype(void(chip->__VicoFirstIteration)) {
    chip->__VicoFirstIteration = 1;
    Vsocket___024root___eval_phase__ico(chip);
}
inline void eval_inputs(Socket*, ...) {}

// One round of eval's loop; returns whether it saw an edge. A chip is clocked only by its pins, so one round
// is enough for a pin that is a port of the socket.
[[gnu::flatten, gnu::noinline]] static bool eval_round(Socket* chip) {
    eval_inputs(chip, 0);
    Vsocket___024root___eval_phase__act(chip);
    return Vsocket___024root___eval_phase__nba(chip);
}

// Give a chip its inputs, through the ports of FastAdapter in adapter.py.
inline void drive(Socket* chip, uint64_t bus, bool dai) {
    chip->dai = dai;
    if ((bus ^ chip->bus) & ~CLOCKS) {
        chip->bus = bus ^ chip->flips;
        chip->load ^= 1;
        while (eval_round(chip)) continue;
    } else {
        chip->flips = bus ^ chip->bus;
        eval_round(chip);
    }
}

// All the shift registers end to end, WIDTH places for each chip, in a ring buffer that shifts in one step.
// A bypassed chip keeps its bits here. An active one keeps only its data output, in its last place.
class ShiftRing {
    std::vector<uint8_t> bits;
    size_t start = 0;

  public:
    explicit ShiftRing(size_t chips) : bits(2) {
        while (bits.size() <= chips * WIDTH) bits.resize(2 * bits.size());
    }
    uint8_t& at(int chip, int place) { return bits[(start + chip * WIDTH + place) & (bits.size() - 1)]; }
    void shift() { start--; }
};

class Chains {
    const Board& board;
    const int length, chains;
    std::deque<Vsocket> models;
    std::vector<Socket*> chips;
    ShiftRing ring;
    std::vector<int> active, bypassed;  // the active ones are in order, the farthest first
    int64_t streak = 0;  // edges of the shift clock since any other pin moved
    uint64_t bus = 0;
    bool edited = true, states_changed = true, bypassed_alarm_n = true;

    void list_all_active() {
        active.resize(chips.size());
        std::iota(active.rbegin(), active.rend(), 0);
        bypassed.clear(), bypassed_alarm_n = true;
    }

    // Between two pulses, move the bits of the chips that would only shift into the ring. A chain's last chip
    // stays active, so DAO always comes from a model, on whichever edge that model says.
    void bypass() {
        size_t kept = 0;
        for (const int n : active) {
            const Socket* chip = chips[n];
            if (!chip->only_shifts || (n + 1) % length == 0 || n == lasts[n / length]) {
                active[kept++] = n;
                continue;
            }
            for (int place = 0; place < WIDTH; place++) ring.at(n, place) = chip->bits >> place & 1;
            bypassed.push_back(n), bypassed_alarm_n &= chip->alarm_n;
        }
        active.resize(kept);
    }

    // Give the bypassed chips their bits back. In mid-pulse, each gets the bits before the pulse, then its rise.
    void restore() {
        if (bypassed.empty()) return;
        const bool high = bus & CLK;
        for (const int n : bypassed) {
            Socket* chip = chips[n];
            uint64_t bits = 0;
            for (int place = 0; place < WIDTH; place++) bits |= uint64_t{ring.at(n, place + high)} << place;
            chip->new_bits = bits;
            chip->preset ^= 1;
            eval_round(chip);
            if (high) drive(chip, bus, ring.at(n, 0));
            ring.at(n, WIDTH - 1) = chip->data_out;
        }
        list_all_active();
        states_changed = true;
    }

    void propagate() {
        const bool only_clock = !edited && (*board.bus ^ bus) == CLK;
        if (!only_clock) restore();
        states_changed |= (*board.bus ^ bus) & ~CLOCKS || *board.bus & LAT || edited;  // a latch may change
        bus = *board.bus, edited = false, streak = only_clock ? streak + 1 : 0;
        for (int chain = 0; chain < chains; chain++) ring.at(chain * length, -1) = *board.dai >> chain & 1;
        const bool shifts = only_clock && bus & CLK;
        if (shifts) ring.shift();

        bool alarm_n = bypassed_alarm_n;
        for (const int n : active) {
            Socket* chip = chips[n];
            const uint64_t state = chip->state;
            drive(chip, bus, ring.at(n, shifts ? 0 : -1));
            ring.at(n, WIDTH - 1) = chip->data_out;
            alarm_n &= chip->alarm_n;
            states_changed |= chip->state != state;
        }
        *board.alarm_n = alarm_n, *board.dao = 0;
        for (int chain = 0; chain < chains; chain++) *board.dao |= chips[lasts[chain]]->data_out << chain;
        // Restoring costs more than a single pulse does, and commands are made of single pulses.
        if (WIDTH > 1 && streak > 2 && !shifts) bypass();
    }

  public:
    int lasts[16] = {};

    Chains(VerilatedContext* context, const Board& board, int length, int chains)
        : board{board}, length{length}, chains{chains}, ring(length * chains) {
        for (int n = 0; n < length * chains; n++) {
            Vsocket& model = models.emplace_back(context, "");
            model.unit = n + 1;
            model.osc = model.skipped = model.load = model.preset = model.bus = model.flips = 0;
            model.eval();
            chips.push_back(model.rootp);
        }
        list_all_active();
    }

    void settle() {
        if (*board.bus != bus || edited) propagate();
    }

    void count(int n, int skipped) {
        Socket* chip = chips[n];
        const CData data_out = chip->data_out, alarm_n = chip->alarm_n;
        chip->skipped = skipped, chip->osc ^= 1;
        eval_round(chip);
        edited |= chip->data_out != data_out || chip->alarm_n != alarm_n;
        states_changed = true;
    }

    bool take_changed() { return std::exchange(states_changed, false); }

    const Socket& chip(int n) { return *chips[n]; }

    Vsocket& edit(int n) {
        restore();
        edited = states_changed = true;
        return models[n];
    }
};
