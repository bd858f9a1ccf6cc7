"""Reads the clock and the books of model.c, which is inside the core's library."""

import ctypes
import subprocess
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from time import perf_counter
from typing import Any

import gramsvd

LIBRARY = Path(gramsvd.__file__).parent / "_core" / "libgramsvd.so"
MOST_KINDS, FRAMES, MOST_SAMPLES, SAMPLE_MICROSECONDS = 256, 16, 1 << 16, 100
# Time in these is put down to whoever called them.
SERVANTS = ("/kernels/", "/runtime/", "/scaling/", "dense/small.", "dense/loops.", "dd.h")

core = ctypes.CDLL(str(LIBRARY))


class Account(ctypes.Structure):
    _fields_ = (
        ("code", ctypes.c_size_t),
        *((name, ctypes.c_double) for name in ("jobs", "work", "charged")),
    )


def is_modelled() -> bool:
    return hasattr(core, "gs_model_saved")


def clock() -> float:
    """The model's, or in an ordinary build the real one."""
    saved = ctypes.c_double.in_dll(core, "gs_model_saved").value if is_modelled() else 0
    return perf_counter() - saved


def _places(addresses: Iterable[int]) -> dict[int, list[tuple[str, str]]]:
    """For each address in the library, its functions and their files, from the innermost."""
    lines = Path("/proc/self/maps").read_text().splitlines()
    spans = [line.split()[0].split("-") for line in lines if line.endswith(LIBRARY.name)]
    base, end = int(spans[0][0], 16), int(spans[-1][1], 16)
    offsets = "\n".join(hex(x - base) for x in set(addresses) if base <= x < end)
    command = ["addr2line", "--addresses", "--functions", "--inlines", "-e", str(LIBRARY)]
    text = subprocess.run(command, input=offsets, capture_output=True, text=True, check=True).stdout
    places = {}
    for entry in f"\n{text}".split("\n0x")[1:]:
        offset, *rest = entry.splitlines()
        places[base + int(offset, 16)] = list(zip(rest[::2], rest[1::2], strict=True))
    return places


def _name(frames: list[tuple[str, str]]) -> str:
    own = [frame for frame in frames if not any(part in frame[1] for part in SERVANTS)] or frames
    return f"{Path(own[0][1].partition(':')[0]).stem}.{own[0][0]}" if own else "Python"


def losses(call: Callable[[], Any], threads: int, calls: int) -> tuple[Counter[str], Counter[str]]:
    """A call's seconds outside shared jobs, and those that the jobs take beyond an even share."""
    books = (Account * MOST_KINDS).in_dll(core, "gs_model_accounts")
    ctypes.memset(books, 0, ctypes.sizeof(books))
    start = clock()
    for _ in range(calls):
        call()
    accounts = [(x.code, x.jobs, x.work, x.charged) for x in books if x.code]
    serial = (clock() - start - sum(charged for *_, charged in accounts)) / calls

    # The signals take time of their own, so these calls only show how that is divided.
    count = ctypes.c_int.in_dll(core, "gs_model_sample_count")
    samples = (ctypes.c_size_t * FRAMES * MOST_SAMPLES).in_dll(core, "gs_model_samples")
    ctypes.memset(samples, 0, ctypes.sizeof(samples))
    count.value = 0
    core.gs_model_sample(SAMPLE_MICROSECONDS)
    for _ in range(calls):
        call()
    core.gs_model_sample(0)
    # The first two frames are the handler's, and a return address lies just past its call.
    stacks = [[x - 1 for x in stack[2:]] for stack in samples[: count.value]]
    places = _places([*(x for stack in stacks for x in stack), *(code for code, *_ in accounts)])
    alone: Any = Counter()
    for stack in stacks:
        alone[_name([frame for x in stack for frame in places.get(x, [])])] += serial / len(stacks)
    uneven: Any = Counter()
    for code, jobs, work, charged in accounts:
        uneven[f"{_name(places[code][-1:])} x{jobs / calls:.0f}"] = (
            charged - work / threads
        ) / calls
    return alone, uneven
