"""The poles engine's posterior: the plausible models, averaged by their evidence, as taps."""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.special import log_softmax, softmax

from tapwise.core.arrays import Array, delayed
from tapwise.core.explanation import Explanation
from tapwise.lti.poles.basis import time_constants
from tapwise.lti.poles.kernel_residual import Residual, kernel_residual, residual_lags
from tapwise.lti.poles.modes import modes
from tapwise.lti.poles.refine import better_simulator, stepped
from tapwise.lti.poles.regression import Regression
from tapwise.lti.response import LowOrderModel, Response, Taps, mix

MOST_ORDERS, MODELS_OF_THE_BEST, MODELS_OF_A_RIVAL = 3, 4, 2
LAG_CREDIT = 3.0  # an added lag is charged for a zero as well, which most real lags do not have
# The search visits few of the models, and Occam's factor is harsh on a lag that the data barely
# resolve. Flatter weights keep such models in the bands.
TEMPERATURE = 2.5
LEAST_WEIGHT = 0.04
# A slow mode that the record barely shows could have any gain, and only its prior would say which.
WIDEST_RIVAL_GAIN = 25.0  # in variance, relative to the best model's
MOST_CHOSEN_VALUES = 2**15  # taps times inputs
SHORTEST_CHOSEN = 16
TIME_CONSTANTS_TO_SETTLE = 14
NEGLIGIBLE_TAIL = 0.15  # of a standard deviation
SIZEABLE_TAP = 0.005  # of the largest
SHIFT_SHARE = 0.8  # a 95% band then reaches the shift and 1.6 standard deviations beyond
CERTAIN_Z = 4.0
LOOSE_GAIN = 0.1


def average(
    models: list[Regression], lags: range, *, choose_length: bool, samples: int
) -> Response:
    """`lags` are those to give or, if `choose_length`, the fewest. `models` come best first."""
    leader, problem = models[0], models[0].problem
    members = _members(models)
    extra_lags = residual_lags(problem, leader.structure, len(lags))
    # The search's guides lag a step behind. The covariance needs them exact.
    fits = [
        Regression(problem, own.structure, stepped(own, 0.0, refit_noise=False), lagged)
        for own, lagged in zip(members, [extra_lags] + [()] * len(members), strict=False)
    ]
    best, residual = fits[0], kernel_residual(fits[0], extra_lags)
    scores = np.array(list(members.values()))
    scores[0] += max(residual.gain, 0.0)
    simulator = better_simulator(leader)

    span = _span([*fits, simulator or best], lags, extra_lags) if choose_length else lags
    plain = [_linearised(fit, span) for fit in fits]
    parts = [_taps(*own, fit.root) for own, fit in zip(plain, fits, strict=True)]
    widest = WIDEST_RIVAL_GAIN * parts[0].gain_variance
    is_vague = [
        _slowest(fit) > 3 * _slowest(best) and np.any(part.gain_variance > widest)
        for fit, part in zip(fits, parts, strict=True)
    ]
    weights = softmax(np.where(np.array(is_vague), -np.inf, scores))
    shift, spread = _residual_effect(residual, plain[0][1], extra_lags, span)
    parts[0] = replace(
        parts[0], mean=parts[0].mean + shift[:, :-1], gain=parts[0].gain + shift[:, -1]
    )
    taps = _widened(mix(weights, parts), spread)
    if simulator is not None:
        plain[0] = _linearised(simulator, span)
        taps = _recentred(taps, plain[0][0])
    integrates = _integrating_inputs(best)
    if choose_length and not best.structure.integrates:
        taps = _trimmed(taps, len(lags))

    full_weights = np.pad(best.weights, (0, best.size - best.linear))
    full_weights = np.append(full_weights - residual.coupling @ residual.mean, residual.mean)
    explanation, noise_variance = _explain(best, full_weights, samples)
    shown = explanation
    if simulator is not None:
        shown, noise_variance = _explain(simulator, simulator.weights, samples)
    level, level_variance, trend = _baseline(simulator or best, shown)
    departure = np.abs(plain[0][0][:, : taps.mean.shape[1]] - taps.mean) ** 2
    return Response(
        prior="poles",
        score=leader.score + residual.gain,
        taps=taps,
        explanation=explanation,
        simulation=shown,
        noise_variance=noise_variance,
        level=level,
        level_variance=level_variance,
        has_own_levels=best.structure.levels or best.structure.integrates,
        trend=trend,
        integrates=integrates,
        start=best.structure.start,
        wanders=bool(best.structure.wander) or simulator is not None,
        is_extrapolated=not integrates.any() and _is_extrapolated(models, taps),
        modes=modes(simulator or best, weights, fits),
        model=_low_order(simulator or best) if departure.sum() <= 2 * np.sum(taps.std**2) else None,
    )


def _members(models: list[Regression]) -> dict[Regression, float]:
    """The models to average, best first, with their log weights.

    The search meets many near copies of its best model, so each order gets the weight of its best
    and shares it out.
    """
    leader = models[0]
    orders: dict[int, dict[Regression, float]] = {}
    for own in [leader, *sorted(models[1:], key=lambda own: -_log_weight(own, leader))]:
        weight = _log_weight(own, leader)
        if own.structure.integrates == leader.structure.integrates and weight >= np.log(
            LEAST_WEIGHT
        ):
            orders.setdefault(own.basis.order, {})[own] = weight
    members: dict[Regression, float] = {}
    for rank, group in enumerate(list(orders.values())[:MOST_ORDERS]):
        weights = np.array(list(group.values()))[
            : MODELS_OF_A_RIVAL if rank else MODELS_OF_THE_BEST
        ]
        members |= dict(zip(group, weights.max() + log_softmax(weights), strict=False))
    return members


def _log_weight(fit: Regression, leader: Regression) -> float:
    """Relative to the `leader`. Only a different shape of the early response is favoured."""
    lead = fit.score - leader.score
    reshaped = replace(fit.structure, delays=leader.structure.delays, taps=leader.structure.taps)
    if reshaped != leader.structure or _slowest(fit) > 3 * _slowest(leader):
        return lead
    fit_lags, leader_lags = (
        np.sum(np.abs(np.angle(poles)) < 1 - np.abs(poles))
        for poles in (fit.point.poles, leader.point.poles)
    )
    adds_a_lag = fit.basis.order == leader.basis.order + 1 and fit_lags > leader_lags
    return (lead + LAG_CREDIT * adds_a_lag) / TEMPERATURE


def _slowest(fit: Regression) -> float:
    return float(time_constants(fit.point.poles).max(initial=0.0))


def _span(fits: list[Regression], fewest: range, extra_lags: tuple[range, ...]) -> range:
    """Lags that hold every model's whole response, if memory allows."""
    problem = fits[0].problem
    ends = [
        max(fit.structure.delays) + fit.basis.size + TIME_CONSTANTS_TO_SETTLE * _slowest(fit)
        for fit in fits
    ]
    ends += [own.stop for own in extra_lags] + [fewest.start + SHORTEST_CHOSEN]
    length = min(int(max(ends)) + 1 - fewest.start, MOST_CHOSEN_VALUES // problem.inputs)
    return range(fewest.start, fewest.start + max(length, len(fewest)))


def _linearised(fit: Regression, lags: range) -> tuple[Array, Array]:
    """The taps with the gain after them (input, lag + 1), and their slopes by each weight."""
    basis, inputs = fit.basis, fit.problem.inputs
    coefficients = fit.weights[: fit.modal].reshape(inputs, -1)
    impulses = np.zeros((inputs, len(lags)), fit.weights.dtype)
    impulses[np.arange(inputs), np.subtract(fit.structure.delays, lags.start)] = 1
    filters = basis.filter(impulses)
    taps = np.einsum("if,ifl->il", coefficients, filters)
    moved = basis.filter(np.array([delayed(own, 1) for own in taps]))[:, : basis.order]

    slopes = np.zeros((inputs, len(lags) + 1, fit.size), fit.weights.dtype)
    for index in range(inputs):
        own = slice(index * basis.size, (index + 1) * basis.size)
        slopes[index, :-1, own], slopes[index, -1, own] = filters[index].T, basis.gains
        slopes[index, :-1, fit.steps] = -moved[index].T
        slopes[index, -1, fit.steps] = (
            -(coefficients[index] @ basis.gains) * basis.gains[: basis.order]
        )
        if fit.structure.integrates:
            slopes[index, :-1, fit.modal + index] = np.cumsum(impulses[index])
    return slopes[..., : fit.linear] @ fit.weights, slopes


def _taps(values: Array, slopes: Array, root: Array) -> Taps:
    factor = slopes @ root
    spread, gain_variance = factor[:, :-1].reshape(-1, len(root)), np.abs(factor[:, -1]) ** 2
    return Taps(values[:, :-1], spread, True, values[:, -1], gain_variance.sum(1))


def _residual_effect(
    residual: Residual, slopes: Array, extra_lags: tuple[range, ...], lags: range
) -> tuple[Array, Array]:
    """Its mean (input, lag + 1) and its factor (input, lag + 1, any), on the taps and the gain."""
    effect, column = -slopes @ residual.coupling, 0
    for index, own in enumerate(extra_lags):
        columns = column + np.arange(len(own))
        effect[index, np.array(own) - lags.start, columns] += 1
        effect[index, -1, columns] += 1
        column += len(own)
    return effect @ residual.mean, effect @ residual.factor


def _widened(taps: Taps, factor: Array) -> Taps:
    return replace(
        taps,
        spread=np.hstack([taps.spread, factor[:, :-1].reshape(len(taps.spread), -1)]),
        gain_variance=taps.gain_variance + np.sum(np.abs(factor[:, -1]) ** 2, axis=1),
    )


def _recentred(taps: Taps, values: Array) -> Taps:
    """About other taps and gain (input, lag + 1), with bands that still hold the present ones."""
    shift = SHIFT_SHARE * (values - np.column_stack([taps.mean, taps.gain]))
    return _widened(replace(taps, mean=values[:, :-1], gain=values[:, -1]), shift[..., None])


def _trimmed(taps: Taps, fewest: int) -> Taps:
    """Without the tail that is negligible beside the error, of the taps and of the gain."""

    def tail_sums(values: Array) -> Array:
        return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]

    variances = taps.std**2
    energy = tail_sums(np.abs(taps.mean) ** 2 + variances) / variances.sum(1, keepdims=True)
    gain = np.abs(tail_sums(taps.mean)) ** 2 / taps.gain_variance[:, None]
    is_sizeable = np.abs(taps.mean) > SIZEABLE_TAP * np.abs(taps.mean).max()
    matters = np.any(
        (energy > NEGLIGIBLE_TAIL**2 / 4) | (gain > NEGLIGIBLE_TAIL**2) | is_sizeable, 0
    )
    length = max(int(np.flatnonzero(matters).max(initial=0)) + 2, fewest)
    factor = taps.spread.reshape(*taps.mean.shape, -1)[:, :length]
    return replace(taps, mean=taps.mean[:, :length], spread=factor.reshape(-1, factor.shape[2]))


def _integrating_inputs(fit: Regression) -> Array:
    if not fit.structure.integrates:
        return np.zeros(fit.problem.inputs, bool)
    own = slice(fit.modal, fit.driven)
    rates = np.abs(fit.weights[own])
    z = rates / np.linalg.norm(fit.root[own], axis=1)
    # A doubtful rate still voids a gain if, over the record, it adds up to a good part of it.
    gains = np.abs(fit.weights[: fit.modal].reshape(len(z), -1) @ fit.basis.gains)
    return (z >= min(CERTAIN_Z, z.max())) | ((z > 2) & (rates * fit.problem.longest > gains / 4))


def _is_extrapolated(models: list[Regression], taps: Taps) -> bool:
    weights, leader = softmax([own.score for own in models]), models[0]
    poles = leader.point.poles
    lags = time_constants(poles[np.abs(np.angle(poles)) < 2 * np.pi / leader.problem.longest])
    is_loose = np.sqrt(taps.gain_variance).max() > LOOSE_GAIN * np.abs(taps.gain).max()
    might_integrate = weights @ [own.structure.integrates for own in models] > 0.1
    records = lags.max(initial=0) / leader.problem.longest
    return bool((is_loose or might_integrate) and records > 1 / 2)


def _explain(fit: Regression, weights: Array, samples: int) -> tuple[Explanation, float]:
    """The explanation, and the variance of the noise and the drift together."""
    driven, baseline = np.zeros((2, samples), weights.dtype)
    valid, energy, parts = np.zeros(samples, bool), 0.0, fit.parts(weights)
    for index, stretch in enumerate(fit.problem.stretches):
        skip, residual = fit.blocks[index].skip, parts.residuals[index]
        baseline[stretch.span] = parts.baseline[index]
        driven[stretch.span] = stretch.y - residual - parts.baseline[index]
        valid[stretch.span][skip : len(stretch.y) + min(fit.problem.delays[0], 0)] = True
        energy += np.sum(np.abs(residual[stretch.known]) ** 2)
    variance = max(energy / max(fit.rows - fit.size, fit.rows / 2), fit.problem.noise_floor)
    return Explanation(driven, baseline, valid, fit.point.noise.a), variance


def _baseline(fit: Regression, explanation: Explanation) -> tuple[complex, float, complex | None]:
    """The level, its variance and the trend, for a simulation about the input's mean."""
    problem, level, variance, trend = fit.problem, 0.0, 0.0, None
    if problem.offset:
        level = explanation.baseline[explanation.valid].mean()
        variance = fit.noise_variance / max(fit.rows * abs(fit.point.noise.a.sum()) ** 2, 1.0)
        if not (fit.structure.levels or fit.structure.integrates or fit.has_trend):
            variance = max(variance, float(np.linalg.norm(fit.root[fit.driven]) ** 2))
    if fit.has_trend:
        trend = fit.weights[fit.linear - 1] / problem.longest
    if fit.structure.integrates:
        # An integrator has no level but the one that it starts from, and a slope at the mean input.
        first = problem.stretches[0]
        level = explanation.baseline[first.start + fit.blocks[0].skip]
        trend = (trend or 0.0) - fit.weights[fit.modal : fit.driven] @ fit.balance(first)
    return level, variance, trend


def _low_order(fit: Regression) -> LowOrderModel:
    transition, entry = fit.basis.transition, fit.basis.entry
    readout = fit.weights[: fit.modal].reshape(fit.problem.inputs, -1)
    if fit.structure.integrates:
        transition, entry = linalg.block_diag(transition, 1.0), np.append(entry, 1.0)
        readout = np.column_stack([readout, fit.weights[fit.modal : fit.driven]])
    return LowOrderModel(transition, entry, readout, fit.structure.delays)
