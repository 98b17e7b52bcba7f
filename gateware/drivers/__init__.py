"""The pin drivers: for the shift clock and its data, for EN or GCK, and for the rows."""
