"""Natural frequencies, damping ratios and time constants, with their uncertainty."""

import numpy as np
from scipy import fft

from tapwise.core.constants import BAND_LEVEL, BAND_Z, DRAWS, EXCERPT_ROWS
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.quantities import standard_normal
from tapwise.lti.engines.poles.basis import time_constants
from tapwise.lti.engines.poles.marginal import Model
from tapwise.lti.engines.poles.regression import Regression
from tapwise.lti.engines.poles.settings import SETTINGS


def modes(centre: Regression, weights: Array, models: list[Model]) -> Array:
    """`centre`'s (frequency, damping, time constant, then the deviation of each; mode).

    Poles are drawn from all the `models`, and each mode is matched to the nearest. Near a double
    pole the errors are far from Gaussian, so a deviation is the 95% half-width over 1.96.
    """
    poles, is_complex = centre.point.poles.astype(complex), centre.problem.is_complex
    poles = poles if is_complex else poles[poles.imag >= 0]
    if not len(poles):
        return np.zeros((6, 0))
    rng, matches = np.random.default_rng(0), []
    for weight, model in zip(weights, models, strict=True):
        drawn = _draw_poles(model, round(weight * DRAWS), rng)
        nearest = np.abs(drawn[:, None, :] - poles[:, None]).argmin(2)
        matches.append(np.take_along_axis(drawn, nearest, 1))
    values = _quantities(poles, is_complex)
    errors = np.abs(_quantities(np.concatenate(matches), is_complex) - values[:, None])
    table = np.vstack([values, np.quantile(errors, BAND_LEVEL, axis=1) / BAND_Z])
    return _merged(table[:, np.argsort(np.abs(table[0]))])


def ringing_time(fit: Regression) -> float:
    """The longest time constant of the light resonances, if they hold most of the output; or 0."""
    poles = fit.point.poles
    decays, angles = 1 / time_constants(poles), np.angle(poles)
    is_light = decays < SETTINGS.light_damping * np.abs(angles)
    if not is_light.any():
        return 0.0
    y = max((stretch.y for stretch in fit.problem.stretches), key=len)[:EXCERPT_ROWS]
    power, radians = np.abs(fft.fft(y - y.mean())) ** 2, 2 * np.pi * fft.fftfreq(len(y))
    reach = 4 * np.maximum(decays[is_light], np.pi / len(y))  # 84% of a resonance's power
    is_near = np.any(np.abs(radians[:, None] - angles[is_light]) < reach, axis=1)
    return float(power[is_near].sum() > power.sum() / 2) / decays[is_light].min()


def _merged(table: Array) -> Array:
    """With one column for light resonances that lie within each other's half-power width.

    A real mode's damping and frequency change a little as it dies away, and it then takes several
    poles to describe. The column has their mean, and its bands include their spread.
    """
    frequency, damping = table[:2]
    widths = np.where(damping < SETTINGS.light_damping, 2 * damping * np.abs(frequency), 0)
    is_apart = np.abs(np.diff(frequency)) >= np.minimum(widths[1:], widths[:-1])
    columns = []
    for group in np.split(table, np.flatnonzero(is_apart) + 1, axis=1):
        weights = 1 / group[3].clip(min=1e-100) ** 2
        mean, std = np.split(group @ weights / weights.sum(), 2)
        spread = np.sqrt((group[:3] - mean[:, None]) ** 2 @ weights / weights.sum())
        columns.append(np.append(mean, np.hypot(std, spread)))
    return np.transpose(columns)


def _draw_poles(model: Model, count: int, rng: np.random.Generator) -> Array:
    fit = model.fit
    order, root = fit.basis.order, model.root[fit.steps]
    if not order:
        return np.zeros((count, 1), complex)
    corrections = standard_normal(rng, (count, root.shape[1]), root) @ root.T
    if order > SETTINGS.few_poles:  # so many eigenproblems would take seconds
        poles, slopes = fit.pole_slopes()
        return (poles - corrections @ slopes.T).astype(complex)
    moves = fit.basis.entry[:order, None] * corrections[:, None, :]
    return np.linalg.eigvals(fit.basis.transition[:order, :order] - moves).astype(complex)


def _quantities(poles: Array, signed: bool) -> Array:
    """From the continuous pole s = log p: |s| / 2π, -Re s / |s| and -1 / Re s."""
    s = np.log(np.where(np.abs(poles) < 1e-12, 1e-12, poles))
    decay = (-s.real).clip(min=1e-12)
    natural = np.hypot(decay, s.imag)
    frequency = np.copysign(natural, s.imag) if signed else natural
    return np.array([frequency / (2 * np.pi), decay / natural, 1 / decay])
