"""The error of the tracked taps.

Its variance is smooth in lag, so a few draws of it suffice. The record's own residual then shows
what straight lines between the knots have missed.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from tapwise.core.constants import NEWTON_STEPS
from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.subband.history import located
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.smoother import Cells
from tapwise.ltv.engines.subband.tracker import Tracker


class Errors(NamedTuple):
    """`std` and `misfit` are (knot, input, lag). The second is the part that the model misses.

    `correlation` is that of the first from each knot to the next. `spectrum` (input, frequency) is
    its colour across the lags, with a mean of 1, in the FFT's order.
    """

    std: Array
    misfit: Array
    correlation: Array
    spectrum: Array


def measured_errors(tracker: Tracker, draws: Array) -> Errors:
    """The taps' errors, from the `draws` that `ErrorDraws.as_taps` gives."""
    bank, power = tracker.subbands.bank, np.abs(tracker.history.taps) ** 2
    from_noise, from_prior = (
        _along_lags(np.mean(np.abs(part) ** 2, axis=0), 2 * bank.hop) for part in draws
    )
    # The prior knows the decay only hop by hop, so it shrinks a sharp peak more than it allows for.
    sharp, smooth = _along_lags(power, SETTINGS.peak_width), _along_lags(power, 2 * bank.hop)
    from_prior *= (sharp / (smooth + 1e-300) - 1).clip(min=1)

    draws = np.concatenate(draws)
    energies = np.vecdot(draws, draws).real.sum((0, 2))
    products = np.vecdot(draws[:, 1:], draws[:, :-1]).real.sum((0, 2))
    correlation = products / np.sqrt(energies[1:] * energies[:-1])
    some = draws[:, :: 1 + draws.size // SETTINGS.drawn_values]
    frame = {"nperseg": min(bank.size, some.shape[3]), "nfft": bank.size}
    spectrum = signal.welch(some, **frame, detrend=False, return_onesided=False)[1].sum((0, 1))
    spectrum /= spectrum.mean(1, keepdims=True)
    return Errors(np.sqrt(from_noise + from_prior), _misfit(tracker), correlation, spectrum)


def _along_lags(values: Array, width: int) -> Array:
    """A running mean under a Hann window."""
    window = np.hanning(width + 3 - width % 2)[1:-1][None, None]
    totals = signal.oaconvolve(values, window, "same", axes=2).clip(min=0)
    return totals / signal.oaconvolve(np.ones_like(values[:1, :1]), window, "same", axes=2)


def _misfit(tracker: Tracker) -> Array:
    """The taps may stray from a straight line by a gain, by being early or late, or by a bend."""
    knots, taps, _ = tracker.history
    if len(knots) == 1:
        return _stray(tracker, taps) * np.abs(taps)
    is_smooth = ~tracker.trial.prior.is_switch[:, None, None]
    middles, moves = (taps[1:] + taps[:-1]) / 2, np.diff(taps, axis=0) * is_smooth
    # Over a few intervals, the direction of the change stands out of the noise.
    courses = ndimage.convolve1d(moves, np.ones(3), axis=0, mode="constant")
    measured = np.maximum(*(_stray(tracker, way) * np.abs(way) for way in (middles, courses))) ** 2

    # The taps' own noise hides some of a bend from the residual, so that is also worked out.
    bends = (
        is_smooth[1:] * is_smooth[:-1] * np.abs(SETTINGS.bend_share * np.diff(moves, axis=0)) ** 2
    )
    walks = np.maximum(_step_variances(tracker), np.abs(moves) ** 2)
    expected = np.maximum(
        _on_both_sides(bends, 2), SETTINGS.walk_share * tracker.trial.roughness * walks
    )
    # No misfit can be larger, beside the response, than the whole residual is beside the output.
    ceiling = np.vdot(tracker.residual, tracker.residual).real / tracker.known.sum()
    shares = expected.sum((1, 2)) / (np.sum(np.abs(middles) ** 2, axis=(1, 2)) + 1e-300)
    expected /= (shares / (ceiling + 1e-300)).clip(min=1)[:, None, None]

    sides = _on_both_sides(1.0 * is_smooth, 1).clip(min=1)
    return np.sqrt(_on_both_sides(np.maximum(measured, expected) * is_smooth, sides))


def _on_both_sides(values: Array, divisor: Array | int) -> Array:
    """The sums of neighbouring `values` along the first axis, ends included, over `divisor`."""
    padded = np.pad(values, [(1, 1), (0, 0), (0, 0)])
    return (padded[1:] + padded[:-1]) / divisor


def _step_variances(tracker: Tracker) -> Array:
    """The prior variance of each tap's step from knot to knot: (interval, input, lag)."""
    bank, prior = tracker.subbands.bank, tracker.trial.prior
    bins = slice(None, None, 1 + bank.bins // SETTINGS.tuning_bins)
    steps = np.mean(prior.renewal(bins) * prior.deviation(bins) ** 2, axis=1) / bank.hop
    before, after, along = located(bank.centres, np.array(bank.lags))
    steps = steps.reshape(len(steps), -1, len(bank.centres))
    return steps[..., before] * (1 - along) + steps[..., after] * along


def _stray(tracker: Tracker, direction: Array) -> Array:
    """In each interval, the root mean square multiple of its `direction` that the residual holds.

    The multiple is fitted in short blocks of frames, and what noise would give is taken off.
    """
    subbands, knots = tracker.subbands, tracker.history.knots
    bins, bank = subbands.tuning_bins, subbands.bank
    cells = Cells(subbands.x[bins], tracker.spectra[bins], tracker.weights(bins), subbands.times)
    taps, sums = bank.to_subbands(direction)[:, bins], np.zeros((2, len(cells.times)))
    for knot, frames, rows, _ in cells.between(knots):
        output = (rows @ taps[knot, ..., None])[..., 0]
        weighted = cells.weights[:, frames] * output.conj()
        sums[:, frames] = [np.sum(weighted * y, 0).real for y in (cells.y[:, frames], output)]
    sums /= bank.redundancy() / 2
    variances = [
        max(_scatter(products, precisions, block) for block in _block_lengths(len(products)))
        for products, precisions in np.split(sums, np.searchsorted(cells.times, knots[1:-1]), 1)
    ]
    return np.sqrt(variances)[:, None, None]


def _block_lengths(frames: int) -> Array:
    """Long blocks show a small, slow stray, and short ones a fast one."""
    longest = max(frames // SETTINGS.blocks, SETTINGS.fewest_block_frames)
    return np.unique(np.geomspace(SETTINGS.fewest_block_frames, longest, 3).astype(int))


def _scatter(products: Array, precisions: Array, block: int) -> float:
    """The variance of the blocks' multiples beyond their own errors, by maximum likelihood."""
    if not precisions.any():
        return 0.0
    starts = np.arange(0, len(products), block)
    products, precisions = (np.add.reduceat(each, starts) for each in (products, precisions))
    errors = 1 / precisions.clip(min=1e-12 * precisions.max())
    squares, variance = (products * errors) ** 2, 0.0
    for _ in range(NEWTON_STEPS):
        weights = (errors + variance) ** -2.0
        luck = 2 * np.sqrt(2 * np.sum((weights * errors) ** 2))
        variance = max((weights @ (squares - errors) - luck) / weights.sum(), 0.0)
    return variance
