"""A channel's law, from the spline's posterior."""

import numpy as np
import xarray as xr

from tapwise.core.constants import EXCERPT_ROWS, NOISE_FLOOR
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import root_of
from tapwise.ltv.engines.spline.model.knots import SPAN, autoregression
from tapwise.ltv.engines.spline.model.solved import Averages, Solved
from tapwise.ltv.engines.spline.settings import SETTINGS
from tapwise.ltv.engines.spline.tuning import noise
from tapwise.ltv.law import doppler, spectrum
from tapwise.ltv.law.estimate import LawEstimate, wishart_std


def estimated(solved: Solved, averages: Averages, edges: Array, *, varies: bool) -> LawEstimate:
    """The law, from the mean and covariance that the taps really had.

    The prior's own are tuned to the taps' changes from knot to knot. They are far off if its shape
    in time is wrong, and cannot tell the mean from a fluctuation that outlasts the record.
    """
    design, prior, white = solved.design, solved.fluctuation, solved.white_covariance
    slow = averages.spread + averages.error - averages.mean_error
    if slow.diagonal().real.min() < 0:  # by rounding, where the input leaves the taps open
        slow = root_of(slow) @ root_of(slow).conj().T
    slow += SETTINGS.least_variance * averages.error.trace().real * np.eye(len(slow))
    covariance = slow + white
    spacing, widths = solved.solution.knots.spacing, np.diff(edges)
    tracked = spline_shares(edges, spacing, prior.time_scale, prior.damping)
    if not prior.shared:
        tracked = _shares_of_paths(solved, averages.mean, edges)
    expected = (slow.trace() * tracked + white.trace() * widths).real / covariance.trace().real

    signals, measured = design.signals, doppler.unmeasured(edges, expected, design.usable.sum())
    if varies:
        records = _about_the_mean(solved, averages.mean)
        measured = doppler.measure(records, covariance, solved.noise_variance, edges, expected)
    shares, draws = doppler.drawn_shares(expected, measured, signals.is_complex)

    cell = spectrum.cell_length(edges, shares)
    # The record's average strays from the law's mean, and takes that much variance with it. A
    # fluctuation too fast to follow may still last some samples, which the fit ignores.
    length, repeats = signals.lengths.sum(), np.clip(cell, 1, max(design.taps / 2, 1)) - 1
    strays = (
        min(spectrum.density_near_zero(edges, shares) / length, 1.0) * slow
        + 2 * repeats * white / length
    )
    covariance = covariance + strays
    std = _covariance_std(solved, covariance, cell)
    mean_covariance = averages.mean_error + strays
    return LawEstimate(averages.mean, mean_covariance, covariance, std, white, shares, draws)


def _shares_of_paths(solved: Solved, mean: Array, edges: Array) -> Array:
    """The tracked taps' periodogram, which stands for the prior's if each path has its own."""
    lengths = solved.design.lengths
    times = np.arange(min(lengths.max(), SETTINGS.most_doppler_values // len(mean)))
    return spectrum.shares_of(solved.tap_means(int(lengths.argmax()), times) - mean, edges)


def _about_the_mean(solved: Solved, mean: Array) -> list[tuple[Array, Array]]:
    """Each record's residual and lagged inputs, both zero at unusable rows."""
    design, records = solved.design, []
    for start, length in zip(design.signals.starts, design.signals.lengths, strict=True):
        at = start + np.arange(min(length, SETTINGS.most_doppler_values // len(mean)))
        x, y = design.tap_rows(at), design.signals.y.values[design.output, at]
        usable = design.usable[at]
        records.append(((y - x @ mean - solved.solution.level) * usable, x * usable[:, None]))
    return records


def _covariance_std(solved: Solved, covariance: Array, cell: float) -> Array:
    """The covariance's error: Wishart's, with one noisy look at the taps in each `cell`."""
    design, x = solved.design, noise.usable_inputs(solved.design)
    # A tap that no usable row excites gets a vast error, and not an infinite one.
    powers, weights = np.abs(x) ** 2 + NOISE_FLOOR, design.weights[design.usable] ** 2
    weights = weights / solved.static.noise_variance
    blur = len(x) / (cell * weights @ powers)
    # Quiet passages show less, and within a short cell the taps disturb each other's measurement.
    signal = powers @ covariance.diagonal().real
    seen = cell * signal / (cell * signal + design.taps / weights)
    looks = seen.sum() ** 2 / (cell * (seen @ seen) + 1e-300)
    blur += signal.mean() / (cell * powers.mean(0) + 1e-300) * (1 - 1 / cell)
    std = wishart_std(covariance + np.diag(blur), looks)
    # An input of constant size cannot tell a tap's own variance from the noise.
    shifts = np.repeat(design.signals.u.level / design.signals.u.scale, len(design.lags))
    shifts = shifts[design.support]
    powers = (
        np.abs(x + shifts * (np.abs(shifts) < SETTINGS.least_level)) ** 2
    )  # centring is no change of size
    columns = np.column_stack([powers, np.ones(len(x))]) * weights[:, None]
    information = columns.T @ columns * (1.0 if np.iscomplexobj(x) else 0.5)
    widest = np.append(powers.mean(0) + NOISE_FLOOR, 1) * weights.mean()
    information += np.diag(widest**2 + NOISE_FLOOR * information.diagonal())
    errors = np.linalg.inv(information).diagonal()[:-1] ** 0.5
    errors *= max(len(x) / EXCERPT_ROWS, 1.0) ** 0.5  # the white part rests on no more rows
    return np.maximum(std, np.sqrt(np.outer(errors, errors)) * (1 + np.eye(len(errors))) / 2)


def spline_shares(edges: Array, spacing: int, time_scale: float, damping: float) -> Array:
    """The Doppler spectrum of the prior: an autoregression at the knots, smoothed by the spline."""
    steps = (np.arange(SETTINGS.points_per_band) + 0.5) / SETTINGS.points_per_band
    cycles = spacing * (edges[:-1, None] + np.outer(np.diff(edges), steps))
    first, second = autoregression(spacing / time_scale, damping)
    turn = np.exp(-2j * np.pi * cycles)
    density = np.sinc(cycles) ** (2 * SPAN) / np.abs(1 - first * turn - second * turn**2) ** 2
    shares = density.mean(1) * np.diff(edges)
    return shares / shares.sum()


def tuned_shares(output: xr.Dataset) -> Array:
    """`spline_shares` of one output of a stored result."""
    tuned = int(output.knot_spacing), float(output.time_scale), float(output.damping)
    return spline_shares(spectrum.band_edges(int(output.record_length.max())), *tuned)
