"""J0 to J`ORDERS` from a table, because a fit needs them all, many times over."""

from functools import cache

import numpy as np
from scipy.special import j0, j1

from tapwise.core.numerics.arrays import Array

ORDERS = 12
STEP = 0.01
LARGEST_ARGUMENT = 2048.0
ANGLES = 128


def bessel(x: Array) -> tuple[Array, Array]:
    """Jₘ(x) and its derivative for a matrix `x`: (row, m, column)."""
    x = np.minimum(x, LARGEST_ARGUMENT)
    values, slopes = _table(max(64, 2 ** int(np.ceil(np.log2(x.max() + 1e-9)))))
    nearest = np.rint(x / STEP).astype(np.intp)
    slope = np.ascontiguousarray(slopes.take(nearest, axis=0).mT)
    offset = (x - STEP * nearest).astype(np.float32)
    return values.take(nearest, axis=0).mT + slope * offset[:, None], slope


@cache
def _table(reach: int) -> tuple[Array, Array]:
    x = STEP * np.arange(round(reach / STEP) + 1)
    table, small = np.empty((ORDERS + 2, len(x))), round(2 * ORDERS / STEP)
    # exp(ix·sin θ) = Σ Jₘ(x)·exp(imθ) (DLMF 10.12.1)
    waves = np.exp(1j * np.outer(np.sin(2 * np.pi * np.arange(ANGLES) / ANGLES), x[:small]))
    table[:, :small] = np.fft.fft(waves, axis=0)[: ORDERS + 2].real / ANGLES
    # The recurrence (DLMF 10.6.1) is stable where x exceeds the order.
    large, x = table[:, small:], x[small:]
    large[:2] = j0(x), j1(x)
    for order in range(1, ORDERS + 1):
        large[order + 1] = 2 * order / x * large[order] - large[order - 1]
    slopes = np.vstack([-table[1], (table[:-2] - table[2:]) / 2])
    return table[:-1].T.astype(np.float32, "C"), slopes.T.astype(np.float32, "C")
