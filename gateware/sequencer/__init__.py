"""The parts that run a chip's program: clock divider, sequencer, cursor and pulse timer."""
