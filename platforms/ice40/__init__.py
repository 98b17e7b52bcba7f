"""The iCE40 boards: their pins, clocks and memories, and the way to a bitstream."""
