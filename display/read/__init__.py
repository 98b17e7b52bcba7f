"""The readers of display.toml, and of the map and calibration files that it names."""
