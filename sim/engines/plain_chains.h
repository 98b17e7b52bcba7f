// The plain path: the chips as Verilator's manual says to run them. Every model gets eval() at every step.
// fast_chains.h has the same class, and must give the same results.

class Chains {
    const Board& board;
    const int length;
    std::deque<Vsocket> chips;

  public:
    int lasts[16] = {};  // each chain's last chip, which drives its DAO

    Chains(VerilatedContext* context, const Board& board, int length, int chains) : board{board}, length{length} {
        for (int n = 0; n < length * chains; n++) {
            Vsocket& chip = chips.emplace_back(context, "");
            chip.unit = n + 1;
            chip.osc = chip.skipped = chip.bus = 0;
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
            if (n == lasts[chain]) *board.dao |= chip.data_out << chain;
        }
    }

    // Give a chip's oscillator an edge, after so many that were left out.
    void count(int n, int skipped) { chips[n].skipped = skipped, chips[n].osc ^= 1; }

    // Whether a chip's state, latch or `steady` may have changed since the last call.
    bool take_changed() { return true; }

    const Vsocket& chip(int n) { return chips[n]; }

    // A chip's model, for writing its control registers.
    Vsocket& edit(int n) { return chips[n]; }
};
