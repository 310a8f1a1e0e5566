"""A phase-velocity curve from real spectra in even noise, as the reproduction simulates them."""

import numpy as np

from tapwise.ambient.invert.curve import MOST_BRANCHES, RIVAL_LOG_ODDS, Curve, Flag, stands_out
from tapwise.ambient.model.coherency import Spectra, steady_mean
from tapwise.ambient.model.smooth_curves import SEARCH_SMOOTHNESS, SMOOTHNESSES
from tapwise.ambient.model.starting_curves import candidate_curves, neighbouring_branches, phase_gap
from tapwise.core.constants import BAND_Z
from tapwise.core.numerics.arrays import Array
from tapwise.paper.ant.aki import AkiModel, LocalFit

LONGEST_WAVELENGTH = 4.0  # in units of the longest pair's distance


def fit_curve(
    spectra: Spectra, frequency: Array, velocity_range: Array, reference: Array | None = None
) -> Curve:
    """Fit Aki's relation to `spectra` and evaluate the curve at `frequency`."""
    model = AkiModel(spectra, velocity_range, reference)
    variance = np.full(spectra.values.shape, np.mean(spectra.values**2))
    first = _modes(model, variance, velocity_range, [])[0]
    variance = _rescaled(model, variance, first)
    modes = _modes(model, variance, velocity_range, [model.log_velocity(first)])
    best, *rivals = _smoothed_branches(model, variance, modes)

    basis = model.basis(frequency)
    centre = basis @ best.parameters
    margin = BAND_Z * np.sqrt(np.sum(basis.T * (best.covariance @ basis.T), axis=0))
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
    pattern = spectra.values / np.sqrt(variance) - best.residual
    heard = stands_out(pattern, best.residual, spectra.frequency, frequency, len(best.parameters))
    flags[~heard] |= Flag.NO_SIGNAL
    return Curve(velocity, np.exp(lower), np.exp(upper), flags)


def _modes(
    model: AkiModel, variance: Array, velocity_range: Array, known: list[Array]
) -> list[LocalFit]:
    """Local fits from every starting curve, best first."""

    def refine(curves: list[Array]) -> list[LocalFit]:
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


def _smoothed_branches(model: AkiModel, variance: Array, modes: list[LocalFit]) -> list[LocalFit]:
    """The distinct modes that come close, each at the smoothness that suits it, likeliest first."""
    distinct: list[LocalFit] = []
    for mode in modes:
        gaps = (
            phase_gap(model.spectra, *map(model.log_velocity, (mode, other))) for other in distinct
        )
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


def _evidence(mode: LocalFit) -> float:
    return mode.log_evidence


def _rescaled(model: AkiModel, variance: Array, mode: LocalFit) -> Array:
    """Noise that matches the residuals, which include what the relation does not describe."""
    jacobian = model.jacobian(mode, variance).reshape(mode.residual.size, -1)
    fitted_share = np.sum((jacobian @ mode.covariance) * jacobian) / mode.residual.size
    scale = steady_mean(mode.residual**2) / max(1 - fitted_share, 0.1)
    return variance * scale.clip(min=1e-6)
