"""The sequencer's instruction set, its assembler, and the scheduler of bit planes."""
