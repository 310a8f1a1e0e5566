"""What a textbook adaptive filter leaves of the output. Tracking with hindsight must leave less."""

import numpy as np
from scipy import signal

from tapwise.core.constants import WHITENING_FLOOR
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.settings import SETTINGS


def recursive_error_ratio(x: Array, y: Array, residual: Array) -> float:
    """The squared error of recursive least squares (RLS) at its best memory, over the `residual`'s.

    `x` (time, tap) and `y` are whitened. RLS predicts each block of samples from the earlier ones.
    """
    block = max(x.shape[1] // 2, SETTINGS.switch_reach)
    count = len(y) // block
    x, y, residual = (z[: count * block].reshape(count, block, -1) for z in (x, y, residual))
    sums = x.conj().mT @ np.concatenate([x, y], axis=2)
    ridge = (WHITENING_FLOOR * np.mean(np.abs(x) ** 2) + 1e-100) * block * np.eye(x.shape[2])
    later, errors = np.arange(count // 4 + 1, count), []
    for memory in SETTINGS.recursive_memories:
        fading = np.exp(-block / (memory * x.shape[2]))
        past = signal.lfilter([1], [1, -fading], sums, axis=0)[later - 1]
        taps = np.linalg.solve(past[..., :-1] + ridge, past[..., -1:])
        errors.append(np.sum(np.abs(y[later] - x[later] @ taps) ** 2))
    return float((min(errors) + 1e-300) / (np.sum(np.abs(residual[later]) ** 2) + 1e-300))
