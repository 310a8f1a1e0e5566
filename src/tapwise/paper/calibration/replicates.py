"""The data of the calibration study: one input, observed in fresh noise each time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from tapwise.core.numerics.gaussian import Statistics
from tapwise.paper.shared.seeds import stream
from tapwise.paper.shared.statistics import valid_statistics


def replicated(
    data: xr.Dataset, pair_counts: Sequence[int], replicates: int, seed: int
) -> list[tuple[Statistics, int]]:
    """Each replicate's statistics and number of pairs, for one pair count after another."""
    u, clean, noise_std = data.u.values, data.clean.values, float(data.noise_std)
    lags, found = range(len(data.lag)), []
    for pairs in pair_counts:
        for replicate in range(replicates):
            # The key leaves out the estimator, so that all estimators see the same noise.
            rng = stream(seed, "calibration", pairs, replicate)
            y = clean + rng.normal(0.0, noise_std, (pairs, len(u)))
            found.append((valid_statistics(np.broadcast_to(u, y.shape), y, lags), pairs))
    return found
