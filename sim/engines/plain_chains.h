// The plain path: the chips as Verilator's manual says to run them. Every model gets eval() at every step.
// fast_chains.h has the same class, and must give the same results.

#include <deque>

class Chains {
    const Board& board;
    const int length;
    std::deque<Vsocket> chips;

  public:
    Chains(VerilatedContext* context, const Board& board, int length, int count) : board{board}, length{length} {
        for (int n = 0; n < length * count; n++) {
            Vsocket& chip = chips.emplace_back(context, "");
            chip.unit = n + 1;
            chip.osc = chip.bus = 0;
            chip.eval();
        }
    }

    // Give the chips the board's pins, and give the board their DAO and ALARM.
    // The farthest chip goes first, so that each samples what its neighbour drove before this edge.
    void settle() {
        *board.alarm_n = 1, *board.dao = 0;
        for (int n = chips.size() - 1; n >= 0; n--) {
            const int chain = n / length, place = n % length;
            Vsocket& chip = chips[n];
            chip.bus = *board.bus;
            chip.dai = place ? chips[n - 1].data_out : *board.dai >> chain & 1;
            chip.eval();
            *board.alarm_n &= chip.alarm_n;
            if (place == length - 1) *board.dao |= chip.data_out << chain;
        }
    }

    // Toggle the oscillators of these chips.
    void oscillate(const uint32_t* toggled, size_t count) {
        for (size_t n = 0; n < count; n++) chips[toggled[n]].osc ^= 1;
        settle();
    }

    // Call `log(chip, state)`, in order, for at least each chip whose state has changed.
    template <class Log>
    void log_states(Log log) {
        for (size_t n = 0; n < chips.size(); n++) log(n, chips[n].state);
    }

    // A chip's model, for writing its control registers.
    Vsocket& edit(int n) { return chips[n]; }

    const uint32_t* latched(int n) { return &chips[n].latched[0]; }
};
