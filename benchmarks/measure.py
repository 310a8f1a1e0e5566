"""Timing and memory, and the tables that the benchmarks print."""

import re
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd


def seconds(work: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def in_new_process(work: Callable[..., float], *arguments: Any) -> tuple[float, float]:
    """What `work` returns, and its process's peak memory in MB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., float], *arguments: Any) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    result = work(*arguments)
    # getrusage would count the parent's peak too.
    return result, int(
        re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    ) / 1024


def show(title: str, rows: Any) -> None:
    print(
        f"\n{title}\n{pd.DataFrame(rows).to_string(index=False, float_format='{:.4g}'.format)}",
        flush=True,
    )
