"""Whether a display fits a board, worked out without building it, and what to change if not."""
