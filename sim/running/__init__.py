"""A circuit as it runs: its time, its faults, its chips' states, and the changes that it reports."""
