"""The errors and the warning that dmchain raises. Each message is one line: the cause, then the cure."""

__all__ = ["DmchainError", "InputError", "InputWarning"]


class DmchainError(Exception):
    """An error in the design or the display. The command line exits with 1."""


class InputError(DmchainError, ValueError):
    """An error in the user's input. The command line exits with 2."""


class InputWarning(UserWarning):
    """A warning that a user's file may not have been read as intended. The command line prints it once."""
