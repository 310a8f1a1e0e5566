"""The coherency of plane waves whose power depends on their direction (Cox 1973).

    γ = A(f) · [J0(x) + 2 Σₘ (-i)ᵐ Jₘ(x) · (aₘ(f) cos mφ + bₘ(f) sin mφ)],    x = 2πfd / c(f)

for a pair of length d and azimuth φ. `harmonics` describes aₘ and bₘ, and `smooth_curves` A and c.
With a beam or on uneven `ground`, the sum over `rays` takes the place of the series.
"""

from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import j0

from tapwise.ambient.model import beam
from tapwise.ambient.model.blocks import Blocks
from tapwise.ambient.model.coherency import Coherency
from tapwise.ambient.model.ground import Ground, Rays, enough_headings, headings
from tapwise.ambient.model.harmonics import Harmonics, Unevenness, bessel
from tapwise.ambient.model.smooth_curves import CurvePrior, SmoothCurves, Smoothness
from tapwise.core.numerics.arrays import Array

SECOND_FIELD_SPREAD, SECOND_FIELD_OCTAVES = 0.3, 3.0  # the spread in units of the curves' level
SECOND_MODE_RISE, SLOWNESS_RATIO_SPREAD = 0.4, 0.15  # the first as a share of the band
BEAM_SPREAD, GAIN_SPREAD = 0.7, 0.25
# The ground's unevenness is a parabola in log frequency, with these relative spreads of its terms.
GROUND_TERMS = np.array([0.2, 0.4, 1.0])
LIMIT_SPREAD = 0.01  # of log A above zero, and of B below it


class Hyperparameters(NamedTuple):
    """What is expected of the ground and of the noise. The parts of `unevenness` add up."""

    smoothness: Smoothness
    unevenness: tuple[Unevenness, ...]
    ground_spread: float = 0.1


class Terms(NamedTuple):
    """What is added to Cox's relation.

    `second` is the starting q of a second field, of power B(f) and with qx in place of x. That is
    another mode from the same directions, which begins at the share `onset` of the band; or, with
    q = 0, noise that the channels share. `phases` holds a station and a basis (frequency, term)
    for each small unknown phase, whose terms are standard normal. A beam is as in `beam`. Gains
    let each station's coherent share differ.
    """

    second: float | None = None
    phases: tuple[tuple[int, Array], ...] = ()
    has_beam: bool = False
    has_gains: bool = False
    onset: float = 0.0


class Evaluation(NamedTuple):
    """The `model` at `parameters`, as (frequency, measurement): real parts, then imaginary.

    `patterns` are for `Blocks`. `harmonic_slopes` holds the slopes of the harmonics' patterns by
    the values of other blocks.
    """

    parameters: Array
    model: Array
    patterns: Array
    harmonic_slopes: dict[str, Array]


@dataclass
class CoxModel:
    coherency: Coherency
    curves: SmoothCurves
    harmonics: Harmonics
    terms: Terms
    ground: Ground | None = None

    def __post_init__(self) -> None:
        coherency, harmonics, slow = self.coherency, self.harmonics, self.harmonics.basis
        self.data = parts(coherency.values)
        self._phase_per_slowness = 2 * np.pi * np.outer(coherency.frequency, coherency.distance)
        factors = 2 * (-1j) ** harmonics.orders * harmonics.waves(coherency.azimuth)
        self._factors = parts(factors).astype(np.float32, "C")
        shapes = {
            "velocity": (self.curves.velocity_basis, 1),
            "amplitude": (self.curves.amplitude_basis, 1),
            "harmonics": (slow, len(harmonics.orders)),
        }
        # Where positive, a block's parameters times its ceiling are residuals of the fit.
        limit_spread = LIMIT_SPREAD * np.sqrt(len(slow))
        self._ceilings = {
            "velocity": self.curves.climbs,
            "amplitude": self.curves.amplitude_basis / limit_spread,
        }
        log_frequency = np.log(coherency.frequency)
        line = np.vander(log_frequency - log_frequency.mean(), 2)
        if self.terms.second is not None:
            shapes["second"] = (slow, 1)
            self._ceilings["second"] = -slow / (limit_spread * self.curves.level)
        if self.terms.second:
            shapes["ratio"] = (SLOWNESS_RATIO_SPREAD * line, 1)
        if self.terms.has_beam:
            shapes["beam"] = (slow, 1)
            shapes["heading"] = (line * [beam.TURN_SPREAD, beam.HEADING_SPREAD], 1)
            shapes["concentration"] = (line[:, 1:] * beam.CONCENTRATION_SPREAD, 1)
            self._ceilings["beam"] = -slow / (limit_spread * self.curves.level)
        if self.terms.has_gains:
            members = np.abs([coherency.side(station) for station in np.unique(coherency.stations)])
            self._members = members - members.mean(0)  # what all share is the amplitude's
            shapes["gains"] = (GAIN_SPREAD * line, len(members))
        shapes |= {f"phase {k}": (basis, 1) for k, (_, basis) in enumerate(self.terms.phases)}
        if self.ground:  # last, so that a fit without it gives the first parameters
            shapes["ground"] = (GROUND_TERMS * np.vander(line[:, 0], 3), self.ground.count)
            self._detours = cache(partial(self.ground.detours, coherency))
        self.blocks = Blocks(shapes)

    def weight_by_scatter(self) -> Array:
        """One over the noise that the groups of windows show, in the model's layout."""
        return np.tile((self.coherency.usable / np.sqrt(self.coherency.scatter())).T, 2)

    def log_velocity(self, parameters: Array) -> Array:
        return self.blocks.evaluate("velocity", parameters)[:, 0]

    def start_from(self, log_velocity: Array, weight: Array) -> Array:
        """Even noise with the given curve, and the amplitude that has the data's power."""
        phase = self._phase_per_slowness * np.exp(-log_velocity)[:, None]
        pattern = j0(phase) * weight[:, : phase.shape[1]]
        amplitude = np.linalg.norm(self.data * weight) / np.linalg.norm(pattern)
        parameters = np.zeros(self.blocks.size)
        parameters[self.blocks["velocity"].span] = self.curves.following(log_velocity, phase.max(1))
        parameters[self.blocks["amplitude"].span] = np.log(np.minimum(amplitude, 0.9))
        if self.terms.has_beam:
            weighted = complex_form(self.data * weight**2).T
            heading = beam.likeliest_heading(weighted, phase, self.coherency.azimuth)
            parameters[self.blocks["heading"].span] = 0, heading / beam.HEADING_SPREAD
            parameters[self.blocks["beam"].span] = self.curves.level / 2
            parameters[self.blocks["amplitude"].span] = np.log(self.curves.level / 3)
        return parameters

    def at(self, parameters: Array) -> Evaluation:
        value = {name: self.blocks.evaluate(name, parameters) for name in self.blocks}
        phase = self._phase_per_slowness * np.exp(-value["velocity"])
        frequencies, pairs = phase.shape
        # Single precision halves the time, and is far finer than the noise.
        patterns = np.zeros((frequencies, self.blocks.pattern_count, 2, pairs), np.float32)
        by = {name: patterns[:, block.patterns] for name, block in self.blocks.items()}

        harmonics = value["harmonics"].astype(np.float32)[:, None]
        if self.ground or self.terms.has_beam:
            changes = self._by_rays(phase, value, by)
        else:
            amplitude = np.exp(value["amplitude"]).astype(np.float32)[:, None]
            waves, slopes = (orders * amplitude for orders in bessel(phase))
            slopes *= -phase[:, None]
            changes = {}
            by["amplitude"][:], changes["amplitude"] = self._series(waves, harmonics)
            by["velocity"][:], changes["velocity"] = self._series(slopes, harmonics)
        by["harmonics"][:], model = changes["amplitude"], by["amplitude"].astype(float)

        if self.terms.second:
            other = self.terms.second * np.exp(value["ratio"]) * phase
            waves, slopes = bessel(other)
            slopes *= (value["second"] * other)[:, None]
            by["second"][:], changes["second"] = self._series(waves, harmonics)
            by["ratio"][:], changes["ratio"] = self._series(slopes, harmonics)
            by["harmonics"] += value["second"][..., None, None] * changes["second"]
            by["velocity"] -= by["ratio"]
            changes["velocity"] -= changes["ratio"]
        elif self.terms.second is not None:
            by["second"][:, 0, 0] = 1
        if self.terms.second is not None:
            model += value["second"][..., None, None] * by["second"]
        if self.terms.has_beam:
            model += value["beam"][..., None, None] * by["beam"]
        if self.terms.has_gains:
            gain = np.exp(value["gains"] @ self._members)[:, None, None].astype(np.float32)
            for term in (model, patterns, *changes.values()):
                term *= gain
            by["gains"][:] = model * self._members[:, None]
        for number, (station, _) in enumerate(self.terms.phases):
            side = self.coherency.side(station)
            for term in (model, patterns, *changes.values()):
                _turn(term, np.flatnonzero(side), side[side != 0] * value[f"phase {number}"])
            by[f"phase {number}"][:] = side * model[:, :, ::-1] * [[-1], [1]]
        patterns = patterns.reshape(frequencies, -1, 2 * pairs)
        return Evaluation(parameters, model.reshape(frequencies, -1), patterns, changes)

    def volume_slope(self, point: Evaluation, weight: Array, covariance: Array) -> Array:
        """The gradient of ½ log det(JᵀJ + prior) over the harmonics, given its inverse."""
        terms = point.patterns[:, self.blocks["harmonics"].patterns]
        local = self.blocks.local_covariance("harmonics", covariance).astype(np.float32)
        spread = local @ terms * (weight**2).astype(np.float32)[:, None]
        gradient = np.zeros(self.blocks.size)
        for name, change in point.harmonic_slopes.items():
            block = self.blocks[name]
            by_frequency = np.einsum("fhp,fhp->f", spread, change.reshape(spread.shape))
            gradient[block.span] = by_frequency @ block.basis
        return gradient

    def prior(self, hyperparameters: Hyperparameters) -> CurvePrior:
        smooth, harmonics = self.curves.prior(hyperparameters.smoothness), self.harmonics
        precisions = {"harmonics": harmonics.precision(*hyperparameters.unevenness)}
        if self.terms.second is not None:
            spread = SECOND_FIELD_SPREAD * self.curves.level * np.ones(harmonics.knots)
            if self.terms.second:  # higher modes begin at some frequency
                beyond = np.linspace(0, 1, harmonics.knots) - self.terms.onset
                spread *= np.clip(beyond / SECOND_MODE_RISE, 0.02, 1)
            shape = harmonics.wandering(SECOND_FIELD_OCTAVES)
            precisions["second"] = linalg.inv(np.outer(spread, spread) * shape)
        if self.terms.has_beam:
            variance = (BEAM_SPREAD * self.curves.level) ** 2
            precisions["beam"] = linalg.inv(variance * harmonics.wandering(SECOND_FIELD_OCTAVES))
        if self.ground:
            terms = len(GROUND_TERMS) * self.ground.count
            precisions["ground"] = np.eye(terms) / hyperparameters.ground_spread**2
        count = len(smooth.mean)
        mean = np.zeros(self.blocks.size)
        precision = np.eye(self.blocks.size)
        mean[:count], precision[:count, :count] = smooth.mean, smooth.precision
        for name, part in precisions.items():
            precision[self.blocks[name].span, self.blocks[name].span] = part
        return CurvePrior(mean, precision, smooth.least_cost)

    def limits_cost(self, parameters: Array) -> float:
        """The price of a climbing velocity, a coherency over one, and negative power."""
        excesses = [self._excess(name, parameters) for name in self._ceilings]
        excesses.append(self.harmonics.negative_power(parameters[self.blocks["harmonics"].span]))
        return float(sum(np.vdot(excess, excess) for excess in excesses) / 2)

    def add_limits(self, parameters: Array, hessian: Array, descent: Array) -> None:
        """Add the Gauss-Newton terms of `limits_cost`."""
        for name, rows in self._ceilings.items():
            span, excess = self.blocks[name].span, self._excess(name, parameters)
            hessian[span, span] += rows[excess > 0].T @ rows[excess > 0]
            descent[span] -= excess @ rows
        span = self.blocks["harmonics"].span
        self.harmonics.add_positivity(parameters[span], hessian[span, span], descent[span])

    def _excess(self, name: str, parameters: Array) -> Array:
        return np.maximum(self._ceilings[name] @ parameters[self.blocks[name].span], 0)

    def _by_rays(
        self, phase: Array, value: dict[str, Array], by: dict[str, Array]
    ) -> dict[str, Array]:
        """Fill in the first field's patterns `by`, and return the slopes of its harmonics'."""
        angles, coherency = headings(enough_headings(phase)), self.coherency
        wavenumber = (phase[:, :1, None] / coherency.distance[0]).astype(np.float32)
        lengths = coherency.distance * np.cos(angles[:, None] - coherency.azimuth)
        lengths = lengths.astype(np.float32)
        if self.ground:
            detours = self._detours(len(angles))
            lengths = lengths + np.tensordot(value["ground"].astype(np.float32), detours, 1)
        rays, mean = Rays(wavenumber * lengths), np.exp(value["amplitude"])[:, None] / len(angles)
        terms = 2 * mean * self.harmonics.waves(angles).T
        power = mean + value["harmonics"][:, None] @ terms
        by["amplitude"][:] = rays.coherency(power)
        if self.terms.has_beam:
            lobe = beam.lobe(angles, value["heading"], value["concentration"])
            size = value["beam"][..., None]
            by["beam"][:], power = rays.coherency(lobe[:, :1]), power + size * lobe[:, :1]
            by["heading"][:] = rays.coherency(size * lobe[:, 1:2])
            by["concentration"][:] = rays.coherency(size * lobe[:, 2:])
        by["velocity"][:] = rays.by_velocity(power)
        if self.ground:
            by["ground"][:] = rays.by_detours(power * wavenumber, detours)
        return {"amplitude": rays.coherency(terms), "velocity": rays.by_velocity(terms)}

    def _series(self, bessels: Array, harmonics: Array) -> tuple[Array, Array]:
        """Cox's sum over `bessels` (frequency, order, pair), and each harmonic's term at size 1."""
        (frequencies, _, pairs), both_parts = bessels.shape, np.tile(bessels[:, 1:], 2)
        # As long rows, which NumPy multiplies several times faster.
        factors = self._factors.reshape(-1, both_parts[0].size)
        terms = both_parts.reshape(frequencies, 1, -1) * factors
        total = (harmonics @ terms.reshape(frequencies, -1, 2 * pairs)).reshape(-1, 1, 2, pairs)
        total[:, 0, 0] += bessels[:, 0]
        return total, terms.reshape(frequencies, -1, 2, pairs)


def parts(values: Array) -> Array:
    """Complex `values` (…, pair, frequency) in the model's layout: (frequency, measurement, …)."""
    return np.concatenate([values.real, values.imag], axis=-2).T


def complex_form(values: Array) -> Array:
    """The inverse of `parts`."""
    real, imaginary = np.split(values.T, 2, axis=-2)
    return real + 1j * imaginary


def _turn(values: Array, pairs: Array, angle: Array) -> None:
    """Multiply some `pairs` of `values` (frequency, any, part, pair) by exp(i·angle) in place."""
    real, imaginary = values[:, :, 0, pairs], values[:, :, 1, pairs]
    cos, sin = (function(angle, dtype=values.dtype)[:, None] for function in (np.cos, np.sin))
    values[:, :, 0, pairs] = real * cos - imaginary * sin
    values[:, :, 1, pairs] = real * sin + imaginary * cos
