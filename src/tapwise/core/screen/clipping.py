"""Telling an output that a sensor's range has clipped from one that merely rests at a level."""

import numpy as np

from tapwise.core.constants import NEGLIGIBLE_NOISE, SUSPECT_Z
from tapwise.core.numerics.arrays import Array, runs
from tapwise.core.screen.quantisation import resolution

FEWEST_CLIPPED = 4


def piled_at_limit(values: Array, sign: int) -> Array:
    """The samples at the largest (`sign` 1) or smallest (-1) value, if oddly many are there.

    A run at the very start does not count, since a test begins at rest.
    """
    signed = sign * values.real
    pile = signed == np.nanmax(signed)
    count = pile.sum() - (runs(pile)[0, 1] if pile[0] else 0)
    if np.iscomplexobj(values) or count < FEWEST_CLIPPED:
        return np.zeros(len(values), bool)
    counts = np.unique(signed[~np.isnan(signed)], return_counts=True)[1]
    return pile & (len(counts) > 8 and count >= 3 * counts[-3:-1].mean())


def clipped_rows(y: Array, simulated: Array, piles: dict[int, Array]) -> tuple[list[float], Array]:
    """The limits that clip, and the rows to leave out. `simulated` is a fit without the `piles`."""
    noise = float(np.sqrt(np.nanmean((y - simulated)[~(piles[-1] | piles[1])] ** 2)))
    limits = {
        sign: y[pile][0]
        for sign, pile in piles.items()
        if _is_clipped(y, simulated, pile, sign, noise)
    }
    for sign, limit in list(limits.items()):  # a range is often the same on both sides
        if np.nanmax(-sign * y) == sign * limit:
            limits[-sign] = -limit
    clipped = np.isin(y, list(limits.values()))
    # Leaving out only what clipped would keep the noise of one sign, and bias the fit.
    near = clipped.copy()
    for sign, limit in limits.items():
        near |= sign * (simulated - limit) > -SUSPECT_Z * noise
    leaves_half = (~near).sum() > (~clipped).sum() / 2
    return sorted(limits.values()), near if leaves_half else clipped


def _is_clipped(y: Array, simulated: Array, pile: Array, sign: int, noise: float) -> bool:
    """Whether noise would have scattered the `pile`, or the model goes clearly beyond it."""
    beyond = sign * (simulated - y)[pile & ~np.isnan(simulated)]
    if not len(beyond):
        return False
    step, least = resolution(y), NEGLIGIBLE_NOISE * np.nanstd(y)
    if noise > max(step, least):
        return bool(np.quantile(beyond, 0.75) > -noise)
    return bool(np.quantile(beyond, 0.75) > max(3 * noise, 1.5 * step, 10 * least))
