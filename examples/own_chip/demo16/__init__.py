"""DEMO16, a fictional LED driver. No such chip exists; docs/guides/own-chip.md has its invented datasheet."""
