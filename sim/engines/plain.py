"""The choice between an engine's fast path and its plain path.

A fast path uses private parts of Amaranth or Verilator. A plain path uses only their public interfaces.
"""

import os
import sys
from functools import cache


def plain_requested() -> bool:
    """Whether the environment asks for the plain paths, with ``DMCHAIN_PLAIN=1``."""
    return os.environ.get("DMCHAIN_PLAIN", "").strip().lower() not in ("", "0", "false", "no", "off")


@cache
def note_fallback(tool: str, reason: str) -> None:
    """Say on standard error, once, that an engine takes its plain path although nobody asked for it."""
    print(
        f"note: dmchain's fast path does not fit the installed {tool} ({reason}). "
        "The plain path is used: it gives the same results, more slowly.",
        file=sys.stderr,
    )
