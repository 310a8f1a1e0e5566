"""Which lags `track` needs. A tap may have no mean, so a correlation alone would miss it.

Let p[n] = conj u[n - lag] · r[n], for a whitened input u and a residual r. If the tap at that lag
lasts, p adds up over blocks of about its duration. If it changes from sample to sample, |r|²
follows |u[n - lag]|².
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage, signal
from scipy.special import chdtrc, ndtri

from tapwise.core.constants import EXCERPT_ROWS, WHITENING_FLOOR
from tapwise.core.diagnostics.residual_tests import input_filter
from tapwise.core.noise.lag_moments import LagMoments
from tapwise.core.noise.whitening import convolved
from tapwise.core.numerics.arrays import Array, batches, delayed
from tapwise.core.numerics.gaussian import Statistics
from tapwise.core.numerics.gram import Lagged
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.narrow_band import input_band


def first_guess(signals: Signals, lags: range, far: range) -> Array:
    """Those of `lags` that have a steady tap, and any that shows in what the steady ones leave."""
    found = []
    for output in range(len(signals.y.values)):
        is_steady, taps = _steady(signals, output, lags)
        residual = signals.y.values[output] - sum(
            delayed(np.convolve(u, h)[: len(u)], lags[0])
            for u, h in zip(signals.u.values, taps, strict=True)
        )
        rows = signals.rows(output, lags)
        residual = (residual - residual[rows].mean()) * rows
        found += [np.array(lags)[is_steady]]
        found += [shown_anywhere(signals, residual, lags, far, SETTINGS.first_false_alarm)]
    return np.unique(np.concatenate(found))


def shown_anywhere(
    signals: Signals, residual: Array, lags: range, far: range, false_alarm: float
) -> Array:
    """The lags that have a tap in the `residual`. Of the `far` ones, only a lasting tap shows."""
    near = np.array(lags)[shown_in(signals, residual, lags, false_alarm)]
    if len(far) <= len(lags) or np.mean(np.abs(residual) ** 2) < SETTINGS.no_noise:
        return near
    is_shown = np.zeros(len(far), bool)
    for white, left in _whitened_pairs(signals, residual, far):
        chances = _chances_of_sums(
            *_block_sums(white, left, far), _overlap(white, left), SETTINGS.envelope
        )
        is_shown |= chances.min(0) < SETTINGS.first_false_alarm / len(far)
    return np.append(near, np.setdiff1d(np.array(far)[is_shown], lags))


def active_taps(needed: Array, lags: range, inputs: int) -> Array | None:
    """The taps in and beside each cluster of `needed` lags; or None if those are most of them."""
    is_active = np.zeros(len(lags), bool)
    needed = np.unique(needed) - lags.start
    gap = max(SETTINGS.cluster_gap**2, SETTINGS.spare_share * len(needed))  # a tail thins out
    for cluster in np.split(needed, 1 + np.flatnonzero(np.diff(needed) > gap)):
        if len(cluster):
            spare = 1 + int(SETTINGS.spare_share * np.ptp(cluster))
            is_active[max(cluster[0] - 1, 0) : max(cluster[-1] + 1 + spare, 0)] = True
    is_small = len(lags) * inputs <= SETTINGS.longest_lead
    is_dense = is_active.mean() > 2 / 3 and len(lags) * inputs <= SETTINGS.most_taps
    if is_small or is_dense or not is_active.any():
        return None
    return np.flatnonzero(np.tile(is_active, inputs))


def covering(needed: Array, allowed: range, usual_start: int, *, may_move: bool) -> range:
    """With spare lags at the end, which show that the response has died away."""
    first, last = (needed.min(), needed.max()) if len(needed) else (usual_start, usual_start)
    is_far = not 0 <= first - usual_start <= SETTINGS.longest_lead
    start = max(first - SETTINGS.lead_kept, allowed[0]) if may_move and is_far else usual_start
    # Each lag costs a row at the record's start, so the silence before an echo earns none.
    spare = int(SETTINGS.spare_share * min(last - start, SETTINGS.longest_lead + 2 * len(needed)))
    return range(start, max(min(last + 2 + spare, allowed.stop), start + 1))


def _steady(signals: Signals, output: int, lags: range) -> tuple[Array, Array]:
    """The lags that least squares needs by Schwarz's criterion, and its taps (input, lag)."""
    inputs = len(signals.u.values)
    statistics, factor, steps = LagMoments(signals, output, lags, 0).nested_fits()
    left = (statistics.energy - np.cumsum(np.abs(steps) ** 2)).clip(
        min=SETTINGS.no_noise * statistics.energy
    )
    squares = np.abs(steps) ** 2 * max(statistics.rows - len(steps), 1)
    needed = squares / left > 2 * np.log(
        len(steps) / SETTINGS.first_false_alarm
    )  # later taps are its noise
    first = int(needed.argmax())
    gains = squares / left[-1] - np.log(statistics.rows)
    last = first + np.cumsum(gains[first:]).argmax()
    # Between those two lie weak taps that count together, or the silence before an echo.
    nearby = ndimage.uniform_filter1d(gains.clip(max=np.log(statistics.rows)), 4 * inputs + 1) > 0
    needed[first : last + 1] |= needed.any() & np.append(nearby[first:last], True)
    steps[np.flatnonzero(needed).max(initial=-1) + 1 :] = 0
    taps = linalg.solve_triangular(factor, steps, lower=True, trans="C")
    taps = taps.reshape(-1, inputs).T
    if inputs == 1 and signals.is_complex and (band := input_band(signals, 0)):
        # Earlier lags of a narrow-band input predict later ones, so their order would mislead.
        blur = np.ones(1 + 2 * int(1 / max(band[1] - band[0], 1 / SETTINGS.envelope)), bool)
        return ndimage.binary_dilation(_strongest_first(statistics), blur), taps
    return needed.reshape(-1, inputs).any(1), taps


def _strongest_first(statistics: Statistics) -> Array:
    """The taps that orthogonal least squares takes, each explaining most of what is left."""
    gram, cross, left = statistics.gram.copy(), statistics.cross.copy(), statistics.energy
    taken, floor = np.zeros(len(cross), bool), WHITENING_FLOOR * gram.diagonal().real
    least = 2 * np.log(len(cross) / SETTINGS.first_false_alarm) / statistics.rows
    while True:
        gains = ~taken * np.abs(cross) ** 2 / (gram.diagonal().real + floor)
        if not gains[best := gains.argmax()] > least * max(
            left, SETTINGS.no_noise * statistics.energy
        ):
            return taken
        taken[best], left = True, left - gains[best]
        along = gram[:, best] / (gram[best, best].real + floor[best])
        cross, gram = cross - along * cross[best], gram - np.outer(along, gram[best])


def shown_in(
    signals: Signals, residual: Array, lags: range, false_alarm: float = SETTINGS.false_alarm
) -> Array:
    """Whether each lag has a tap in the `residual`, which is zero where it is unknown."""
    if np.mean(np.abs(residual) ** 2) < SETTINGS.no_noise:
        return np.zeros(len(lags), bool)
    at = np.flatnonzero(residual)[:EXCERPT_ROWS]
    found = _power_scores(signals, residual[at], at, lags) > -ndtri(false_alarm / len(lags))
    for white, left in _whitened_pairs(signals, residual, lags):
        overlap = _overlap(white, left)
        for batch in batches(len(lags), 8 * len(white)):
            products = np.array([delayed(white, lags[index]).conj() * left for index in batch])
            energies = np.abs(products) ** 2
            chances = _chances_of_sums(
                products, energies, np.vecdot(energies, energies), overlap, 1
            )
            found[batch] |= chances.min(0) < false_alarm / (len(lags) * len(chances))
    return found


def _whitened_pairs(signals: Signals, residual: Array, lags: range) -> list[list[Array]]:
    """Each input and the `residual`, through the filter that whitens that input.

    A narrow-band input has none, since that would drown the residual in the noise outside the band.
    """
    stop = np.flatnonzero(residual)[:EXCERPT_ROWS][-1] + 1 + max(-lags[0], 0)
    filters = [
        np.ones(1) if input_band(signals, source) else input_filter(u, signals.u.known[source])
        for source, u in enumerate(signals.u.values)
    ]
    return [
        [_levelled(convolved(series[:stop], a) * (series[:stop] != 0)) for series in (u, residual)]
        for u, a in zip(signals.u.values, filters, strict=True)
    ]


def _overlap(white: Array, left: Array) -> Array:
    """The correlation of p at shifts from 1 on, where there is no tap: that of its two factors."""
    sums = np.array(
        [
            [np.vdot(x[: len(x) - k], x[k:]) for k in range(min(SETTINGS.envelope, len(x)))]
            for x in (white, left)
        ]
    )
    products = (sums[0].conj() * sums[1]).real
    return products[1:] / (products[0] + 1e-300)


def _block_sums(white: Array, left: Array, lags: range) -> tuple[Array, Array, Array]:
    """Sums of p and |p|² (lag, block), and of |p|⁴ over all. One FFT a block serves every lag."""
    block = SETTINGS.envelope
    left = np.pad(left, (0, -len(left) % block))
    history = delayed(np.pad(white, (0, len(left) + len(lags))), lags[-1]).conj()
    windows = sliding_window_view(history, block + len(lags) - 1)[: len(left) : block]
    pairs = [(windows, left.reshape(-1, block))]
    pairs += [(np.abs(windows) ** k, np.abs(pairs[0][1]) ** k) for k in (2, 4)]
    sums = [signal.fftconvolve(a, b[:, ::-1], "valid", axes=1).T[::-1] for a, b in pairs]
    return sums[0], sums[1].clip(min=0), sums[2].sum(1)


def _power_scores(signals: Signals, residual: Array, at: Array, lags: range) -> Array:
    """Each lag's z in a regression of |r|² on all the |u|², weighted by each passage's level."""
    squares = np.abs(residual) ** 2
    weights = 1 / ndimage.uniform_filter1d(squares, SETTINGS.envelope).clip(
        min=1e-6 * squares.mean()
    )
    powers = np.abs(signals.u.values) ** 2
    if np.all(powers[:, at].std(1) < 2 * SETTINGS.steady_size * powers[:, at].mean(1)):
        return np.zeros(len(lags))  # every lag would look like the noise
    columns = [Lagged(power - power[at].mean(), lags).at(at) for power in powers]
    # The last two are steady noise, and whatever else is as slow as the passage's level.
    columns = np.column_stack([*columns, np.ones(len(at)), 1 / weights]) * weights[:, None]
    gram = columns.T @ columns
    inverse = np.linalg.inv(gram + 1e-6 * np.diag(gram.diagonal() + 1e-100))
    variances = inverse @ ((squares * weights) @ columns)
    errors = squares * weights - columns @ variances
    # Sandwich errors, since a loud sample also scatters more.
    columns *= errors[:, None]
    sandwich = np.sum(inverse @ (columns.T @ columns) * inverse, axis=1)
    # It is too small for a column that few rows decide, as under a narrow-band input.
    std = np.sqrt(np.maximum(sandwich, inverse.diagonal() * np.mean(errors**2)).clip(min=1e-300))
    return (variances / std)[:-2].reshape(-1, len(lags)).max(0)


def _levelled(values: Array) -> Array:
    """`values` at unit power in every passage, so that bursts do not line up at every lag."""
    power, share = (
        ndimage.uniform_filter1d(series, SETTINGS.envelope)
        for series in (np.abs(values) ** 2, 1.0 * (values != 0))
    )
    return values * np.sqrt(share.clip(min=0) / power.clip(min=1e-9 * power.max() + 1e-300))


def _chances_of_sums(
    sums: Array, energies: Array, squared_energy: Array, overlap: Array, block: int
) -> Array:
    """(block length, lag): that Σ|block sum|² is so large, by a matching chi-square.

    The `sums` are of blocks of `block` samples. The `overlap` of neighbours adds to their variance.
    """
    total, chances = energies.sum(1) + 1e-100, [np.ones(len(sums))]
    while sums.shape[1] > 1:
        edges = np.arange(0, sums.shape[1], SETTINGS.block_ratio)
        sums, energies = (np.add.reduceat(each, edges, axis=1) for each in (sums, energies))
        pairs = (np.vecdot(energies, energies) - squared_energy).clip(min=1e-200)
        block *= SETTINGS.block_ratio
        excess = max(2 * overlap @ (1 - np.arange(1, len(overlap) + 1) / block).clip(min=0), 0.0)
        degrees = (
            (1 + np.iscomplexobj(sums))
            * total**2
            / pairs
            / (1 + excess * len(overlap) / (block + len(overlap)))
        )
        chances.append(chdtrc(degrees, degrees * np.vecdot(sums, sums).real / total / (1 + excess)))
    return np.array(chances)
