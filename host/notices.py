"""Warnings that stay active until their cause has gone."""

from collections.abc import Callable, Iterator


class Notices:
    """A set of active warnings, keyed by cause. `warn` is called with each new one."""

    def __init__(self, warn: Callable[[str], None] = lambda words: None) -> None:
        self._warn = warn
        self._causes: dict[str, str] = {}  # it is replaced whole, because other threads read it

    def post(self, cause: str, words: str) -> None:
        if words not in self._causes:
            self._causes = self._causes | {words: cause}
            self._warn(words)

    def withdraw(self, *causes: str) -> None:
        self._causes = {words: cause for words, cause in self._causes.items() if cause not in causes}

    def __contains__(self, cause: str) -> bool:
        return cause in self._causes.values()

    def __iter__(self) -> Iterator[str]:
        return iter(self._causes)
