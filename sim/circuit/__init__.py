"""The hardware around the models, and that circuit as it runs: its time, its faults and its chips' states."""
