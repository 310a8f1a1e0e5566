"""The law's stored variables: from a fit, or from what an older file holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tapwise.core.constants import BAND_LEVEL, EXCERPT_ROWS
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.posterior_dataset import described
from tapwise.core.results.quantities import band_quantiles
from tapwise.ltv.engines.spline.solved import Averages, Solved
from tapwise.ltv.law import doppler, spectrum
from tapwise.ltv.settings import SETTINGS
from tapwise.ltv.tuning import noise

MATRIX, BANDS, BOUNDS = ("tap", "other_tap"), ("doppler_band",), ("bound",)
DIMENSIONS = {
    "law_mean": ("tap",),
    "law_mean_covariance": MATRIX,
    "law_covariance": MATRIX,
    "law_covariance_std": MATRIX,
    "white_covariance": MATRIX,
    "doppler_share": BANDS,
    "doppler_share_band": BOUNDS + BANDS,
    "coherence_time": (),
    "coherence_time_band": BOUNDS,
    "rice_factor": (),
    "rice_factor_std": (),
}


@dataclass(frozen=True)
class LawEstimate:
    """One output's. `white` is the part of `covariance` that is too fast to follow.

    `drawn_shares` are draws of the Doppler spectrum's `shares`.
    """

    mean: Array
    mean_covariance: Array
    covariance: Array
    covariance_std: Array
    white: Array
    shares: Array
    drawn_shares: Array

    def among_all_taps(self, active: Array, unseen: Array, unfitted: Array) -> "LawEstimate":
        """From that of the `active` taps. The mean gets their `unseen` covariance, and each tap's
        `unfitted` deviation.
        """
        place = np.eye(len(unfitted))[:, active]
        matrices = self.mean_covariance + unseen, self.covariance, self.covariance_std, self.white
        mean_covariance, covariance, std, white = (place @ each @ place.T for each in matrices)
        mean_covariance += np.diag(unfitted**2)
        std = np.maximum(std, np.outer(unfitted, unfitted))
        mean = place @ self.mean
        return LawEstimate(
            mean, mean_covariance, covariance, std, white, self.shares, self.drawn_shares
        )

    def variables(self, edges: Array, gain: Array) -> dict[str, Any]:
        """As in `DIMENSIONS`, with each tap multiplied by its `gain`."""
        square, quantiles = np.outer(gain, gain), band_quantiles(BAND_LEVEL)
        mean, mean_covariance = gain * self.mean, square * self.mean_covariance
        covariance, std = square * self.covariance, square * self.covariance_std
        times = spectrum.coherence_time(edges, np.vstack([self.shares, self.drawn_shares]))
        steady, moving = np.vdot(mean, mean).real, covariance.trace().real + 1e-300
        steady_variance = 4 * np.vdot(mean, mean_covariance @ mean).real
        steady_variance += 2 * np.sum(np.abs(mean_covariance) ** 2)
        # The taps' variances err together as far as the taps move together.
        scales = np.sqrt(covariance.diagonal().real) + 1e-150
        alike = np.abs(covariance / scales / scales[:, None]) ** 2
        moving_variance = (std.diagonal() / moving) @ alike @ (std.diagonal() / moving)
        ratio_std = np.hypot(steady_variance**0.5, steady * moving_variance**0.5) / moving
        values = [mean, mean_covariance, covariance, std, square * self.white, self.shares]
        values += [np.quantile(self.drawn_shares, quantiles, axis=0)]
        values += [times[0], np.quantile(times[1:], quantiles), steady / moving, ratio_std]
        return dict(zip(DIMENSIONS, values, strict=True))


def estimated(solved: Solved, averages: Averages, edges: Array, *, varies: bool) -> LawEstimate:
    """From the mean and covariance that the taps really had.

    The prior's own are tuned to the taps' changes from knot to knot. They are far off if its shape
    in time is wrong, and cannot tell the mean from a fluctuation that outlasts the record.
    """
    design, prior, white = solved.design, solved.fluctuation, solved.white_covariance
    slow = averages.spread + averages.error - averages.mean_error
    slow += SETTINGS.least_variance * averages.error.trace().real * np.eye(len(slow))
    covariance = slow + white
    spacing, widths = solved.solution.knots.spacing, np.diff(edges)
    tracked = spectrum.spline_shares(edges, spacing, prior.time_scale, prior.damping)
    if not prior.shared:
        tracked = _shares_of_paths(solved, averages.mean, edges)
    expected = (slow.trace() * tracked + white.trace() * widths).real / covariance.trace().real

    signals, measured = design.signals, _as_tuned(edges, expected, design.usable.sum())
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
    """Each has a spectrum of its own, so the tracked taps' periodogram stands for the prior's."""
    lengths = solved.design.lengths
    times = np.arange(min(lengths.max(), SETTINGS.most_doppler_values // len(mean)))
    bins, powers = spectrum.periodogram(solved.tap_means(int(lengths.argmax()), times) - mean)
    shares = spectrum.regrouped(bins, powers.sum(1), edges).clip(min=0) + 1e-200
    return shares / shares.sum()


def _about_the_mean(solved: Solved, mean: Array) -> list[tuple[Array, Array]]:
    """Each record's residual and lagged inputs, both zero at unusable rows."""
    design, records = solved.design, []
    for start, length in zip(design.signals.starts, design.signals.lengths, strict=True):
        at = start + np.arange(min(length, SETTINGS.most_doppler_values // len(mean)))
        x, y = design.tap_rows(at), design.signals.y.values[design.output, at]
        usable = design.usable[at]
        records.append(((y - x @ mean - solved.solution.level) * usable, x * usable[:, None]))
    return records


def _as_tuned(edges: Array, shares: Array, length: int) -> doppler.Measurement:
    """In place of a measurement: the prior's spectrum, as loosely as `length` samples fix one."""
    return doppler.Measurement(shares, 0 * shares, length * np.diff(edges), 1.0)


def _covariance_std(solved: Solved, covariance: Array, cell: float) -> Array:
    """Each `cell` of samples gives one noisy look at the taps, so the spread is Wishart's."""
    design, x = solved.design, noise.usable_inputs(solved.design)
    powers, weights = np.abs(x) ** 2, design.weights[design.usable] ** 2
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
    widest = np.append(powers.mean(0), 1) * weights.mean()
    errors = np.linalg.inv(information + np.diag(widest**2)).diagonal()[:-1] ** 0.5
    errors *= max(len(x) / EXCERPT_ROWS, 1.0) ** 0.5  # the white part rests on no more rows
    return np.maximum(std, np.sqrt(np.outer(errors, errors)) * (1 + np.eye(len(errors))) / 2)


def wishart_std(covariance: Array, looks: float) -> Array:
    variances = covariance.diagonal().real
    spread = np.outer(variances, variances) + (0 if np.iscomplexobj(covariance) else covariance**2)
    return np.sqrt(spread.real / max(looks, 1.0))


def stacked(per_output: list[dict[str, Any]], edges: Array) -> dict[str, Any]:
    """The stored variables, from each output's `LawEstimate.variables`."""
    found = {
        name: (
            ("output", *dims),
            np.array([variables[name] for variables in per_output]),
            described(name),
        )
        for name, dims in DIMENSIONS.items()
    }
    return found | {"doppler_edges": ("doppler_edge", edges, described("doppler_edges"))}


def with_law(dataset: xr.Dataset) -> xr.Dataset:
    """An older file gets the law of its tracked taps, with its tuned prior's spectrum."""
    if "law_mean" in dataset:
        return dataset
    edges, per_output = spectrum.band_edges(int(dataset.record_length.max())), []
    for output in (dataset.isel(output=k) for k in range(dataset.sizes["output"])):
        path = output.h_mean.values.reshape(output.sizes["time"], -1)
        errors = np.mean(output.h_std.values**2, axis=0).ravel()
        unseen = np.minimum(errors, output.fluctuation_std.values.ravel() ** 2)
        covariance = np.atleast_2d(np.cov(path.T, bias=True)) + np.diag(unseen)
        tuned = int(output.knot_spacing), float(output.time_scale), float(output.damping)
        shares = spectrum.spline_shares(edges, *tuned)
        looks = max(len(path) / spectrum.cell_length(edges, shares), 1.0)
        as_tuned = _as_tuned(edges, shares, len(path))
        law = LawEstimate(
            path.mean(0),
            (covariance + np.diag(errors)) / looks,
            covariance,
            wishart_std(covariance + np.diag(errors), looks),
            0 * covariance,
            shares,
            doppler.drawn_shares(shares, as_tuned, np.iscomplexobj(path))[1],
        )
        per_output.append(law.variables(edges, np.ones(len(errors))))
    return dataset.assign(stacked(per_output, edges))
