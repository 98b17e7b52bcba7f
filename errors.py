"""The two ways in which dmchain refuses or fails. Each message is one line: the cause, then the cure."""

__all__ = ["DmchainError", "InputError"]


class DmchainError(Exception):
    """The design or the display is at fault. The command line exits with 1."""


class InputError(DmchainError, ValueError):
    """What the user gave cannot be used. The command line exits with 2."""
