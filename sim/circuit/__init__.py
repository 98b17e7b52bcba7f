"""The simulated hardware, in Amaranth: a breadboard, and a socket for each chip."""
