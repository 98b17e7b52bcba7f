"""The player of a show that is stored in the board's flash."""
