"""One phase-velocity curve from the real spectra of all pairs, with bands and flags."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np
from scipy.special import ndtri

from tapwise.ambient.aki import AkiModel, Mode, Smoothness
from tapwise.ambient.search import candidate_curves, neighbouring_branches, phase_gap
from tapwise.ambient.spectra import Spectra
from tapwise.core.arrays import Array

LEVEL = 0.95
SMOOTHNESSES = [Smoothness(0.02 * 3**k, power) for k in range(5) for power in (0.0, 0.5, 1.0)]
SEARCH_SMOOTHNESS = Smoothness(0.4)
RIVAL_LOG_ODDS = np.log(100)
MOST_BRANCHES = 6
LONGEST_WAVELENGTH = 4.0  # in units of the longest pair's distance
SIGNAL_OCTAVES = 0.25
SIGNAL_Z = 4.0
FEWEST_STATIONS_TO_RESAMPLE = 4


class Flag(IntFlag):
    """Why a frequency is unresolved."""

    NO_SIGNAL = 1
    WAVELENGTH_TOO_LONG = 2
    OTHER_BRANCH = 4
    OUTSIDE_VELOCITY_RANGE = 8


@dataclass(frozen=True)
class Curve:
    """Velocities in m/s with their 95% band, and `flags`, over the frequencies asked for.

    `model` and `variance` (pair, frequency) and `amplitude` are at the spectra's frequencies.
    """

    velocity: Array
    lower: Array
    upper: Array
    flags: Array
    model: Array
    variance: Array
    amplitude: Array


def fit_curve(
    spectra: Spectra, frequency: Array, velocity_range: Array, reference: Array | None = None
) -> Curve:
    """Fit Aki's relation to `spectra` and evaluate the curve at `frequency`."""
    model = AkiModel(spectra, velocity_range, reference)
    variance = _starting_variance(spectra)
    first = _modes(model, variance, velocity_range, [])[0]
    variance = _rescaled(model, variance, first)
    modes = _modes(model, variance, velocity_range, [model.log_velocity(first)])
    best, *rivals = _smoothed_branches(model, variance, modes)

    basis = model.basis(frequency)
    centre, margin = basis @ best.parameters, _margin(model, variance, best, basis)
    lower, upper = centre - margin, centre + margin
    flags = np.zeros(len(frequency), np.int8)
    for rival in rivals:
        if best.log_evidence - rival.log_evidence < RIVAL_LOG_ODDS:
            gap = phase_gap(spectra, model.log_velocity(best), model.log_velocity(rival))
            apart = np.interp(frequency, spectra.frequency, gap) > np.pi / 2
            flags[apart] |= Flag.OTHER_BRANCH
            other = basis @ rival.parameters
            lower = np.where(apart, np.minimum(lower, other - margin), lower)
            upper = np.where(apart, np.maximum(upper, other + margin), upper)

    velocity = np.exp(centre)
    too_long = velocity / frequency > LONGEST_WAVELENGTH * spectra.distance.max()
    outside = (velocity < velocity_range[0]) | (velocity > velocity_range[1])
    flags[too_long] |= Flag.WAVELENGTH_TOO_LONG
    flags[outside] |= Flag.OUTSIDE_VELOCITY_RANGE
    flags[~_has_signal(spectra, variance, best, frequency)] |= Flag.NO_SIGNAL
    fitted = spectra.values - best.residual * np.sqrt(variance)
    return Curve(
        velocity,
        np.exp(lower),
        np.exp(upper),
        flags,
        fitted,
        variance,
        model.amplitude(best.parameters),
    )


def _modes(
    model: AkiModel, variance: Array, velocity_range: Array, known: list[Array]
) -> list[Mode]:
    """Local fits from every starting curve, best first."""

    def refine(curves: list[Array]) -> list[Mode]:
        starts = [model.start_from(curve, variance) for curve in curves]
        return model.refine(starts, variance, [SEARCH_SMOOTHNESS] * len(starts))

    starts = known + candidate_curves(model.spectra, variance, velocity_range)
    modes = sorted(refine(starts), key=lambda mode: mode.cost)
    while True:
        leader = modes[0]
        branches = neighbouring_branches(model.spectra, model.log_velocity(leader))
        modes = sorted(modes + refine(branches), key=lambda mode: mode.cost)
        if modes[0].cost > leader.cost - 0.5:
            return modes


def _smoothed_branches(model: AkiModel, variance: Array, modes: list[Mode]) -> list[Mode]:
    """The distinct modes that come close, each at the smoothness that suits it, likeliest first."""
    distinct: list[Mode] = []
    for mode in modes:
        gaps = (phase_gap(model.spectra, *map(model.log_velocity, (mode, own))) for own in distinct)
        if mode.cost < modes[0].cost + 3 * RIVAL_LOG_ODDS and all(gap.max() > 1 for gap in gaps):
            distinct.append(mode)
    smoothed = [
        max(
            model.refine([mode.parameters] * len(SMOOTHNESSES), variance, SMOOTHNESSES),
            key=_evidence,
        )
        for mode in distinct[:MOST_BRANCHES]
    ]
    return sorted(smoothed, key=_evidence, reverse=True)


def _evidence(mode: Mode) -> float:
    return mode.log_evidence


def _smoothed(squares: Array) -> Array:
    """The mean over pairs and over enough nearby frequencies to be a steady variance."""
    pairs, count = squares.shape
    index = np.arange(count)
    kernel = np.exp(-0.5 * ((index[:, None] - index) / max(2.0, 20 / pairs)) ** 2)
    return kernel @ squares.mean(0) / kernel.sum(1)


def _starting_variance(spectra: Spectra) -> Array:
    power = np.mean(spectra.values**2)
    if spectra.deviations is None:
        return np.full(spectra.values.shape, power)
    squares = np.sum(spectra.deviations**2, axis=0) + 1e-10 * power
    by_pair = squares.mean(1, keepdims=True)
    return by_pair * _smoothed(squares / by_pair)


def _rescaled(model: AkiModel, variance: Array, mode: Mode) -> Array:
    """Noise that matches the residuals, which include what the relation does not describe."""
    jacobian = model.jacobian(mode, variance).reshape(mode.residual.size, -1)
    fitted_share = np.sum((jacobian @ mode.covariance) * jacobian) / mode.residual.size
    scale = _smoothed(mode.residual**2) / max(1 - fitted_share, 0.1)
    return variance * scale.clip(min=1e-6 if model.spectra.deviations is None else 1.0)


def _margin(model: AkiModel, variance: Array, mode: Mode, basis: Array) -> Array:
    """Half the band in log velocity: the widest of three estimates of the same error.

    These are the formal posterior, the scatter between groups of windows, and the scatter between
    stations. The last two allow for errors that pairs and frequencies have in common.
    """
    spectra, jacobian = model.spectra, model.jacobian(mode, variance)
    sensitivity = mode.covariance @ basis.T
    variances = [np.sum(basis.T * sensitivity, axis=0)]
    if spectra.deviations is not None:
        pulls = np.tensordot(spectra.deviations / np.sqrt(variance), jacobian, 2)
        variances.append(np.sum((pulls @ sensitivity) ** 2, axis=0))
    stations = np.unique(spectra.stations) if spectra.stations is not None else np.empty(0)
    if len(stations) >= FEWEST_STATIONS_TO_RESAMPLE:
        hessian, moves = np.linalg.inv(mode.covariance), []
        for station in stations:
            own = np.any(spectra.stations == station, axis=1)
            rows = jacobian[own].reshape(-1, len(hessian))
            without = np.linalg.solve(hessian - rows.T @ rows, rows.T @ mode.residual[own].ravel())
            moves.append(basis @ without)
        variances.append((len(stations) - 1) * np.var(moves, axis=0))
    return ndtri((1 + LEVEL) / 2) * np.sqrt(np.max(variances, axis=0))


def _has_signal(spectra: Spectra, variance: Array, mode: Mode, frequency: Array) -> Array:
    """Whether the fitted pattern stands out of the noise, over the band and near each frequency."""
    data = spectra.values / np.sqrt(variance)
    pattern = data - mode.residual
    # A search this flexible gains about two per parameter on pure noise.
    if np.sum(data**2 - mode.residual**2) < 2 * len(mode.parameters) + SIGNAL_Z**2:
        return np.zeros(len(frequency), bool)
    spacing = spectra.frequency[1] - spectra.frequency[0]
    width = np.maximum(SIGNAL_OCTAVES * np.log(2) * frequency, 2 * spacing)[:, None]
    kernel = np.exp(-0.5 * ((spectra.frequency - frequency[:, None]) / width) ** 2)
    return kernel @ np.sum(data * pattern, 0) > SIGNAL_Z * np.sqrt(
        kernel**2 @ np.sum(pattern**2, 0)
    )
