"""The commands that turn a display.toml into a bitstream."""
