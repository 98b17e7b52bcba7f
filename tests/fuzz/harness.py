"""The fuzzing harness: it feeds a reader many inputs, and records crashes, hangs and memory blow-ups."""

import signal
import sys
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from random import Random
from typing import NamedTuple

from dmchain.errors import InputError, InputWarning

from .mutation import TEXT, mutate

# Both limits are far above what a correct reader needs, so that a slow or busy machine cannot trip them.
PATIENCE_S = 10  # of processor time, for one input
ROOM_BYTES = 512 << 20
LONGEST_MESSAGE = 1000


class Reader:
    """One of dmchain's readers, with valid samples. One instance takes a whole batch."""

    samples = ()
    changes = TEXT
    refusal = InputError

    def __init__(self, folder, draw):
        self.folder, self.draw = folder, draw

    def next_input(self):
        return mutate(self.draw, self.samples, self.changes)

    def read(self, data):
        """Read one input. A reader refuses it by raising `refusal`, or by returning False."""
        raise NotImplementedError

    def saved(self, name, data):
        (path := self.folder / name).unlink(missing_ok=True)  # overwriting makes some disks flush
        path.write_bytes(data)
        return path


class Finding(NamedTuple):
    what: str
    where: str
    data: bytes


class Hang(BaseException):
    """The timeout of one input. No reader's `except Exception` can swallow it."""


@contextmanager
def guards():
    """Limit memory so that a blow-up raises MemoryError, and yield a function that arms the timeout.

    Both need Linux.
    """
    if sys.platform != "linux":
        yield lambda seconds: None
        return
    import resource

    def ring(*_):
        raise Hang

    handler, limits = signal.signal(signal.SIGPROF, ring), resource.getrlimit(resource.RLIMIT_AS)
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    room = min(limit for limit in (in_use + ROOM_BYTES, *limits) if limit != resource.RLIM_INFINITY)
    resource.setrlimit(resource.RLIMIT_AS, (room, limits[1]))
    try:
        yield lambda seconds: signal.setitimer(signal.ITIMER_PROF, seconds)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


def accepts(reader, data):
    try:
        return reader.read(data) is not False
    except reader.refusal as error:
        assert "\n" not in str(error) and len(str(error)) <= LONGEST_MESSAGE, "a refusal is one short line"
        str(error).encode()  # or a terminal could not print it
        return False


def run_batch(kind, seed, size, folder, patience_s=PATIENCE_S):
    """The counts of "accepted" and "refused", and the findings. The same seed gives the same inputs."""
    reader, tally, findings = kind(folder, Random(seed)), Counter(), []
    with guards() as set_alarm, warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", InputWarning)
        warnings.simplefilter("ignore", ResourceWarning)
        for _ in range(size):
            data = reader.next_input()
            try:
                set_alarm(patience_s)
                tally["accepted" if accepts(reader, data) else "refused"] += 1
            except (Exception, Hang) as error:
                frames = [f for f in traceback.extract_tb(error.__traceback__) if f.name != "ring"]
                where = " < ".join(f"{Path(f.filename).name}:{f.lineno}" for f in frames[:-4:-1])
                findings.append(Finding(f"{type(error).__name__}: {error}"[:200], where, data))
            set_alarm(0)
    return tally, findings
