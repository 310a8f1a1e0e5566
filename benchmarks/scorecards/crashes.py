"""Whether any record ends in a traceback or a stall. Only a TapwiseError may be raised.

    python -m benchmarks.scorecards.crashes [--records 2000] [--seed 0]

Each random record goes to `fit`, `track` or `dispersion`, and every public member of the result is
then used. A warning from NumPy counts as a fault too, since users would see it.
"""

import argparse
import inspect
import signal
import tempfile
import time
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import hypothesis
import numpy as np
from threadpoolctl import threadpool_limits

import tapwise
from benchmarks.generators import random_records
from benchmarks.generators.random_records import Recipe
from benchmarks.scorecards.harness import STALL, give_up
from tapwise.core.results.quantities import Estimate
from tapwise.ltv.law.law import Law

CALLS = ("fit", "track", "fit", "track", "dispersion")


def use(call: str, recipe: Recipe, *, plot: bool = True) -> None:
    """Make the result, and use all of it."""
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", tapwise.TapwiseWarning)
        u, y = random_records.signals(recipe)
        if (result := _unless_refused(_result, call, recipe, u, y)) is None:
            return
        if call != "dispersion":
            use_members(result, u, Path(folder))
            tapwise.load(Path(folder) / "result.nc")
        str(tapwise.summary(result))
        if plot:
            _unless_refused(tapwise.plot, result, Path(folder) / "result.png")


def use_members(result: Any, u: Any, folder: Path) -> None:
    values = {"u": u, "count": 2, "time": 1, "window": 2, "path": folder / "result.nc"}
    for name in (name for name in dir(result) if not name.startswith("_")):
        member = _unless_refused(getattr, result, name)
        if inspect.ismethod(member):
            wanted = inspect.signature(member).parameters
            member = _unless_refused(
                member, **{key: values[key] for key in values if key in wanted}
            )
        if isinstance(member, tapwise.Posterior | Law):
            use_members(member, u, folder)
        elif isinstance(member, Estimate):
            _unless_refused(getattr, member, "std")


def _result(call: str, recipe: Recipe, u: Any, y: Any) -> Any:
    if call == "dispersion":
        table, places = random_records.stations(recipe)
        return tapwise.dispersion(table, places, band=(2, 15), units="metres", sample_rate=50)
    method = getattr(tapwise, call)
    accepted = inspect.signature(method).parameters
    return method(u, y, **{key: value for key, value in recipe.options.items() if key in accepted})


def _unless_refused(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return function(*arguments, **options)
    except tapwise.TapwiseError as error:
        if "damaged" in str(error):  # a result that cannot be opened is our fault, not the record's
            raise
        return None


def fault(number: int, recipe: Recipe) -> tuple[str, float]:
    """Where it failed, or ""; and the seconds that it took. Plots are slow, so a third get one."""
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, STALL)
    start, place = time.process_time(), ""
    try:
        use(CALLS[number % len(CALLS)], recipe, plot=number % 3 == 0)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [frame for frame in frames if "tapwise" in Path(frame.filename).parts] or frames
        place = f"{Path(ours[-1].filename).name}:{ours[-1].lineno} {error!r:.90}"
    signal.setitimer(signal.ITIMER_PROF, 0)
    return place, time.process_time() - start


def recipes(count: int, seed: int) -> list[Recipe]:
    drawn = []

    @hypothesis.seed(seed)
    @hypothesis.settings(max_examples=count, database=None, deadline=None)
    @hypothesis.given(random_records.RECIPES)
    def collect(recipe: Recipe) -> None:
        drawn.append(recipe)

    collect()
    return drawn


def main() -> None:
    parser = argparse.ArgumentParser(description="Look for records that crash or stall tapwise.")
    parser.add_argument("--records", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    drawn, faults, seconds = recipes(arguments.records, arguments.seed), defaultdict(list), []
    with ProcessPoolExecutor() as pool:
        for number, (place, spent) in enumerate(pool.map(fault, range(len(drawn)), drawn)):
            seconds.append(spent)
            if place:
                faults[place].append(number)
                print(f"{place}\n    {CALLS[number % len(CALLS)]!r}, {drawn[number]}", flush=True)
    slowest = int(np.argmax(seconds))
    print(f"The slowest took {seconds[slowest]:.0f} s: {drawn[slowest]}")
    print(f"{sum(map(len, faults.values()))} of {len(drawn)} failed, in {len(faults)} places.")
    raise SystemExit(bool(faults))


if __name__ == "__main__":
    main()
