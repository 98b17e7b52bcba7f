// board.h for one design. verilator.py puts the model's code before this, and defines PLAIN and the lists.

#include "board.h"

template <class Pointer, class... Ports>
std::array<Pointer, sizeof...(Ports)> list(Ports... ports) {
    return {ports...};
}

struct Model : Vboard {
    using Vboard::Vboard;
    decltype(list<QData*>(WIRES)) wires = list<QData*>(WIRES);
    decltype(list<QData*>(SOURCES)) sources = list<QData*>(SOURCES), sinks = list<QData*>(SINKS);
    decltype(list<void*>(PORTS)) ports = list<void*>(PORTS);
};

Board board_open(VerilatedContext* context) {
    Model* m = new Model{context};
    m->strobe = m->stimulus = m->dao = 0, m->alarm_n = 1;
    for (QData* sink : m->sinks) *sink = 0;
    return {&m->strobe,      &m->alarm_n,       &m->dao,         &m->dai,
            &m->address,     &m->stimulus,      &m->value,       &m->bus,
            m->wires.data(), m->sources.data(), m->sinks.data(), m->ports.data(),
            m->wires.size(), m};
}

void board_start(const Board& board) { static_cast<Model*>(board.model)->eval(); }

void board_eval(const Board& board) {
    Model* m = static_cast<Model*>(board.model);
#if PLAIN
    m->eval();
#else
    Vboard___024root___eval(m->rootp);  // eval() without its locks and message queues
#endif
}

void board_close(const Board& board) { delete static_cast<Model*>(board.model); }
