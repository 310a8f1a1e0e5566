"""Tap error of `tapwise.track` beside padasip's RLS at its best forgetting factor.

RLS is causal and `track` is not, so RLS is also given its best delay: its estimates are moved
back in time, as an offline user could do.
"""

import numpy as np
import padasip

import tapwise
from benchmarks.generators.channels import KINDS, channel_record
from benchmarks.measure import show
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import coverage
from tapwise.paper.ltv.baselines import regressors

SAMPLES, TAPS, SEEDS = 4000, 8, 5
FACTORS = (0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995, 1.0)
DELAYS = (0, 2, 4, 8, 12, 16, 24, 32, 48, 64)
SCORED = slice(200, -100)  # leaves out RLS's start


def rls(u: Array, y: Array, factor: float) -> Array:
    rows = regressors(u, TAPS)
    if not np.iscomplexobj(y):
        return padasip.filters.FilterRLS(TAPS, mu=factor, w="zeros").run(y, rows)[2]
    # padasip is real, so each complex sample becomes two real ones.
    real_rows = np.stack([np.hstack([rows.real, -rows.imag]), np.hstack([rows.imag, rows.real])], 1)
    peer = padasip.filters.FilterRLS(2 * TAPS, mu=np.sqrt(factor), w="zeros")
    weights = peer.run(y.view(float), real_rows.reshape(-1, 2 * TAPS))[2][::2]
    return weights[:, :TAPS] + 1j * weights[:, TAPS:]


def compare(kind: str, seed: int) -> list[float]:
    u, y, h = channel_record(kind, SAMPLES, TAPS, seed)

    def error(estimate: Array) -> float:
        return np.sqrt(np.mean(np.abs(estimate - h)[SCORED] ** 2))

    posterior = tapwise.track(u, y, taps=TAPS)
    with np.errstate(all="ignore"):
        runs = [rls(u, y, factor) for factor in FACTORS]
        errors = np.array([[error(np.roll(run, -delay, 0)) for delay in DELAYS] for run in runs])
    covered = coverage(posterior.mean, posterior.std, h, 0.95)
    return [
        error(posterior.mean),
        np.nanmin(errors[:, 0]),
        np.nanmin(errors),
        covered,
        posterior.log_bayes_factor < -3,
    ]


if __name__ == "__main__":
    names = ["track", "RLS", "RLS, delayed", "coverage", "called static"]
    means = {kind: np.mean([compare(kind, seed) for seed in range(SEEDS)], 0) for kind in KINDS}
    show(
        "Tap RMSE",
        [{"channel": kind, **dict(zip(names, row, strict=True))} for kind, row in means.items()],
    )
