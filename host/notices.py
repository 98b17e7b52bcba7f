"""Warnings that stay active until their cause has gone."""

from collections.abc import Callable


class Notices:
    """A set of active warnings, keyed by cause. `warn` is called with each new one."""

    def __init__(self, warn: Callable[[str], None] = lambda words: None) -> None:
        self._warn = warn
        self._causes: dict[str, str] = {}
        #: The warnings that stood once, and no longer do.
        self.withdrawn: set[str] = set()

    def post(self, cause: str, words: str) -> None:
        if words not in self._causes:
            self._causes[words] = cause
            self.withdrawn.discard(words)
            self._warn(words)

    def withdraw(self, *causes: str) -> None:
        self.withdrawn.update(words for words, cause in self._causes.items() if cause in causes)
        self._causes = {words: cause for words, cause in self._causes.items() if cause not in causes}

    def __contains__(self, cause: str) -> bool:
        return cause in self._causes.values()
