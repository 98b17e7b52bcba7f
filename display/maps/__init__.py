"""The readers of map files, in our format and other tools', and of calibration files."""
