"""display.toml as a checked, frozen description; pixel layout; timing and power budget."""

from .description import Display

__all__ = ["Display"]
