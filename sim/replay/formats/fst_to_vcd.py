"""A script: `fst_to_vcd.py FILE BYTES SECONDS [CODE...]` prints a VCD of the header and those signals."""

import heapq
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from operator import itemgetter
from typing import Any


def confine(most_bytes: int, seconds: int) -> None:
    if sys.platform == "linux":
        import resource

        limits = {"AS": most_bytes, "FSIZE": most_bytes, "CPU": seconds, "CORE": 0}
        for name, limit in limits.items():
            kind = getattr(resource, f"RLIMIT_{name}")
            present = (bound for bound in resource.getrlimit(kind) if bound != resource.RLIM_INFINITY)
            least = min([limit, *present])
            resource.setrlimit(kind, (least, least))


def changes(variable: Any, code: str) -> Iterator[tuple[int, str]]:
    for time, value in variable.signal:
        yield time, f"b{value:b} {code}" if isinstance(value, int) else f"b{value} {code}"


def convert(path: str, codes: Sequence[str]) -> Iterator[str]:
    waveform = import_module("pywellen").Waveform(path, multi_threaded=False)
    yield f"$timescale {waveform.timescale or '1ns'} $end"
    variables = [variable for variable in waveform.all_vars() if variable.is_bit_vector]
    for code, variable in enumerate(variables):
        scope = variable.full_name.removesuffix(variable.name).rstrip(".")
        yield f"$scope module {scope} $end"
        yield f"$var wire {variable.bitwidth} {code} {variable.name} $end $upscope $end"
    yield "$enddefinitions $end"
    wanted = (changes(variables[int(code)], code) for code in codes)
    for time, change in heapq.merge(*wanted, key=itemgetter(0)):
        yield f"#{time} {change}"
    with open(path, "rb") as file:
        header = file.read(25)
    if header[0] == 0:  # pywellen does not tell when the dump ended
        yield f"#{int.from_bytes(header[17:])}"


def main(path: str, most_bytes: str, seconds: str, *codes: str) -> None:
    confine(int(most_bytes), int(seconds))
    with open(sys.stdout.fileno(), "w", encoding="utf-8", closefd=False) as out:
        out.writelines(f"{line}\n" for line in convert(path, codes))


if __name__ == "__main__":
    main(*sys.argv[1:])
