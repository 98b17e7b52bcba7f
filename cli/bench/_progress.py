"""The progress display for long simulations, with an estimate of the time left."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from .._common import note

_SHORT_S = 3  # before this there is no bar, because the speed is not yet known
_LINE_EVERY_S = 30


class RunProgress:
    """The progress of a run of about `total` cycles: a bar on a terminal, or occasional lines in a log."""

    def __init__(self, total: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._total, self._clock = total, clock
        self._start_s = self._line_s = clock()
        self._draw: Callable[[float, str], None] | None = None

    def reach(self, cycles: int) -> None:
        now_s = self._clock()
        if (spent_s := now_s - self._start_s) < _SHORT_S or not cycles:
            return
        if (share := cycles / self._total) < 1:
            words = f"{int(100 * share)}%, about {timedelta(seconds=round(spent_s / share - spent_s))} left"
        else:
            words = f"{timedelta(seconds=round(spent_s))} so far, which is longer than estimated"
        if self._draw:
            self._draw(share, words)
        elif now_s - self._line_s >= _LINE_EVERY_S:
            self._line_s = now_s
            note(f"  {words}")

    @contextmanager
    def step(self, words: str) -> Iterator[None]:
        """Show that a step is running, like the commands' `step`, with the whole run's progress beside it."""
        if not sys.stderr.isatty():
            note(f"{words}...")
            yield
            return

        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.spinner import Spinner
        from rich.table import Table
        from rich.text import Text

        start_s, spinner = self._clock(), Spinner("dots", Text(words))
        with Live(spinner, console=Console(stderr=True), transient=True) as live:

            def draw(share: float, estimate: str) -> None:
                row = Table.grid(padding=(0, 1))
                row.add_row(spinner, ProgressBar(1, share, width=20, pulse=share >= 1), Text(estimate))
                live.update(row)

            self._draw = draw
            try:
                yield
            finally:
                self._draw = None
        note(f"{words}: {self._clock() - start_s:.1f} s")
