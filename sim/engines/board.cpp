// board.h for one design. verilator.py puts the model's code before this, and defines WIRES and PLAIN.

#include "board.h"

struct Model : Vboard {
    using Vboard::Vboard;
    const QData* wires[WIRE_COUNT] = {WIRES};
};

Board board_open(VerilatedContext* context) {
    Model* m = new Model{context};
    m->clock = m->strobe = 0;
    m->eval();
    return {&m->clock,    &m->strobe, &m->alarm_n, &m->dao,  &m->dai,    &m->address,
            &m->stimulus, &m->value,  &m->bus,     m->wires, WIRE_COUNT, m};
}

void board_eval(const Board& board) {
    Model* m = static_cast<Model*>(board.model);
#if PLAIN
    m->eval();
#else
    Vboard___024root___eval(m->rootp);  // eval() without its locks and message queues
#endif
}

void board_close(const Board& board) { delete static_cast<Model*>(board.model); }
