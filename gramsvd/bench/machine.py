"""What a benchmark ran on, and what that machine can do at best."""

import platform
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from gramsvd._config import configuration
from gramsvd._core import runtime
from gramsvd.bench.session import Row
from gramsvd.bench.timing import best_time, one_setting


def _cpu() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    fields = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    if "model name" not in fields:
        return platform.processor() or platform.machine()
    return (
        f"{fields['model name']} (family {fields.get('cpu family')}, model {fields.get('model')})"
    )


def _peer_libraries() -> dict[str, str]:
    found = {}
    pools = import_module("threadpoolctl").threadpool_info() if find_spec("threadpoolctl") else []
    for pool in pools:
        if pool["user_api"] == "blas":
            owner = Path(pool["filepath"]).parent.name.removesuffix(".libs")
            found[owner] = (
                f"{pool['internal_api']} {pool['version']}, {pool.get('architecture', 'unknown')} "
                f"kernels, {pool['num_threads']} threads"
            )
    if torch := sys.modules.get("torch"):
        found["torch"] = (
            f"{torch.__version__}, {'MKL' if torch.backends.mkl.is_available() else 'no MKL'}, "
            f"{torch.backends.cpu.get_cpu_capability()}, {torch.get_num_threads()} threads"
        )
    return found


def describe() -> Row:
    system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return {"cpu": _cpu(), "system": system, **configuration(), "peers": _peer_libraries()}


def report(machine: Row) -> str:
    ours = "gramsvd {gramsvd}: {kernels} kernels, {threads} threads, on {cpu}".format(**machine)
    return "\n".join([ours, *(f"{name}: {text}" for name, text in machine["peers"].items())])


class Roofline:
    """The best rates seen so far, on all of gramsvd's threads."""

    def __init__(self, quick: bool) -> None:
        self.budget, self.bytes = (0.05, 1 << 27) if quick else (0.3, 1 << 29)
        self.flops = self.read = self.copy = self.fresh_copy = 0.0

    def _seconds(self, work: Callable[[int], Any], memory: int = 0) -> float:
        threads = runtime.default_threads()
        with ThreadPoolExecutor(threads) as pool:
            best = best_time(lambda: list(pool.map(work, range(threads))), self.budget, memory)
        return best.seconds

    def measure(self) -> None:
        threads, rounds = runtime.default_threads(), 10**7
        with one_setting("GRAMSVD_KERNELS", runtime.kernels().replace("blas", "")):
            seconds = self._seconds(lambda _: runtime.spin_fma(rounds))
            self.flops = max(self.flops, threads * runtime.spin_fma(rounds) / seconds)
        source, target = np.ones((2, threads, self.bytes // 8 // threads))
        self.read = max(self.read, self.bytes / self._seconds(lambda i: source[i].max()))
        seconds = self._seconds(lambda i: np.copyto(target[i], source[i]))
        self.copy = max(self.copy, self.bytes / seconds)
        seconds = self._seconds(lambda i: source[i].copy().size, self.bytes)
        self.fresh_copy = max(self.fresh_copy, self.bytes / seconds)

    def rates(self) -> Row:
        names = "flops", "read", "copy", "fresh_copy"
        return {"kind": "roofline", **{name: getattr(self, name) for name in names}}

    def floors(self, m: int, n: int, dtype: str) -> dict[str, float]:
        """The least time for each pass on well-conditioned input, in its plainest arithmetic."""
        kind = np.dtype(dtype)
        size, products = m * n * kind.itemsize, m * n * (4 if kind.kind == "c" else 1)
        arithmetic = 2 * products * n / self.flops / (2 if np.finfo(kind).bits == 32 else 1)
        return {
            "gram": max(products * (n + 1) / self.flops, size / self.read),
            "multiply": max(arithmetic, size / self.copy),
        }
