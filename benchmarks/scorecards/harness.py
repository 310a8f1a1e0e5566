"""What the scorecards share: one timed attempt, and the command that runs many."""

import argparse
import inspect
import os
import re
import signal
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from threadpoolctl import threadpool_limits

import tapwise
from benchmarks.measure import show

STALL = 60.0  # seconds of processor time, after which a fit is given up
BAND_Z = 1.96
BAND_RADIUS_SQUARED = 3.0  # holds 95% of a complex Gaussian of unit variance


class Outcome(NamedTuple):
    """`posterior` is None if the record was refused, or the fit stalled."""

    posterior: Any
    passed: bool
    warned: bool
    seconds: float


def give_up(*_: object) -> None:
    raise TimeoutError


def attempt(
    u: Any, y: Any, options: dict[str, Any] | None = None, method: Callable[..., Any] = tapwise.fit
) -> Outcome:
    accepted = inspect.signature(method).parameters
    options = {name: value for name, value in (options or {}).items() if name in accepted}
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, STALL)
    start = time.process_time()
    with warnings.catch_warnings(record=True) as issued, threadpool_limits(1):
        warnings.simplefilter("always")
        try:
            posterior = method(u, y, **options)
        except (tapwise.TapwiseError, TimeoutError):
            return Outcome(None, False, True, time.process_time() - start)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start
    warned = any(issubclass(warning.category, tapwise.TapwiseWarning) for warning in issued)
    return Outcome(posterior, bool(posterior.to_dataset().passed_checks.all()), warned, seconds)


def codes(posterior: Any) -> str:
    found = getattr(posterior, "findings", ())
    return " ".join(dict.fromkeys(each.code for each in found if each.severity != "note"))


class Scorecard(NamedTuple):
    kinds: Iterable[str]
    score_simulated: Callable[[str, int], dict[str, Any]]
    by_kind: Callable[[pd.DataFrame], pd.DataFrame]
    records: Iterable[str]
    score_measured: Callable[[str, Path], dict[str, Any]]


def main(card: Scorecard, seeds: int) -> None:
    parser = argparse.ArgumentParser(description="Score tapwise on simulated and real records.")
    parser.add_argument("--seeds", type=int, default=seeds, help="records of each kind")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", default="", help="a pattern for the kinds and records to run")
    parser.add_argument("--rows", type=Path, help="a CSV file for each simulated record's scores")
    arguments, data = parser.parse_args(), os.environ.get("TAPWISE_REAL_DATA")
    wanted = re.compile(arguments.only).search
    numbers = range(arguments.first, arguments.first + arguments.seeds)
    jobs = [(kind, seed) for kind in filter(wanted, card.kinds) for seed in numbers]
    names = list(filter(wanted, card.records)) if data else []
    with ProcessPoolExecutor() as pool:
        simulated = [pool.submit(card.score_simulated, *job) for job in jobs]
        measured = [pool.submit(card.score_measured, name, Path(str(data))) for name in names]
        if jobs:
            rows = pd.DataFrame(job.result() for job in simulated)
            show(f"Simulated records, {len(numbers)} of each kind", card.by_kind(rows))
            if arguments.rows:
                rows.to_csv(arguments.rows, index=False)
        if names:
            show("Real records", [job.result() for job in measured])
