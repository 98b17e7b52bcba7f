// The ports of a verilated breadboard, as the harness sees them. Only board.cpp is compiled for each design.

#include <cstdint>

#include "verilated.h"

struct Board {
    CData *strobe, *alarm_n;
    SData *dao, *dai;
    IData* address;
    QData *stimulus, *value, *bus;
    QData **wires, **sources, **sinks;
    void** ports;
    size_t wire_count;
    void* model;
};

Board board_open(VerilatedContext* context);
void board_start(const Board& board);
void board_eval(const Board& board);
void board_close(const Board& board);
