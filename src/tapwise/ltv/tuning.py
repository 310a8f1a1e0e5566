"""Choosing the fluctuation's prior, the knot spacing and the noise model by marginal likelihood."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from tapwise.core.arrays import Array, record_batches
from tapwise.core.gram import Lagged, lagged_gram, usable_rows
from tapwise.core.noise import NOISE_FLOOR, affordable_order, whitening_filter
from tapwise.core.signals import Signals
from tapwise.ltv import banded, gp
from tapwise.ltv.design import Design, KnotStatistics
from tapwise.ltv.gp import Fluctuation
from tapwise.ltv.knots import SPAN

log = logging.getLogger(__name__)
REFINEMENT = 3
BAND_BYTES = 2**28
MOST_KNOTS = 200_000
# In knot spacings. Longer scales make the precision singular; coarser knots serve them.
TIME_SCALE_RANGE = (0.7, 500.0)
DAMPING_RANGE = (0.03, 30.0)
HYPERPARAMETERS = 3
NOISE_ROUNDS = PER_TAP_ROUNDS = 4


@dataclass(frozen=True)
class Choice:
    design: Design
    spacing: int
    fluctuation: Fluctuation
    log_evidence: float


def choose(signals: Signals, output: int, lags: range, order: int | None) -> tuple[Choice, float]:
    """The best model, and its log Bayes factor against the best static one.

    Schwarz's approximation charges each model for the hyperparameters that it tunes.
    """
    white = Design(signals, output, lags, np.ones(1))
    price = 0.5 * np.log(white.usable.sum())

    def score(design: Design, log_evidence: float) -> float:
        return log_evidence - price * (len(design.noise_filter) - 1)

    def static_fit(design: Design) -> gp.StaticPart:
        statistics = design.statistics(_spacings(design)[0])
        return gp.static_part(statistics, statistics.static)

    design, static = white, static_fit(white)
    for _ in range(NOISE_ROUNDS):
        refined = _whitened(white, output, static.mean, order)
        if _same_noise(design, refined):
            break
        design, static = refined, static_fit(refined)
    static_score = score(design, static.log_evidence)

    # Variation that the static fit leaves over can pass for coloured noise, so look again.
    best = _search(design)
    solution = gp.solve(design.statistics(best.spacing), best.fluctuation)[0]
    design = _whitened(white, output, solution, order)
    del solution
    if not _same_noise(best.design, design):
        retuned = _search(design, best)
        best = max(best, retuned, key=lambda choice: score(choice.design, choice.log_evidence))
        # A better noise model must not count as evidence of variation.
        static_score = max(static_score, score(design, static_fit(design).log_evidence))
    log_bayes_factor = (
        score(best.design, best.log_evidence) - price * HYPERPARAMETERS - static_score
    )
    return _per_tap(best, price * (best.design.taps - 1)), log_bayes_factor


def _same_noise(first: Design, second: Design) -> bool:
    before, after = first.noise_filter, second.noise_filter
    return len(before) == len(after) and np.abs(before - after).max() < 0.01


def finest_spacing(lengths: Array, taps: int, itemsize: int) -> int:
    """Knots closer than half the number of taps would give over two unknowns per sample."""
    most_knots = min(MOST_KNOTS, BAND_BYTES // (SPAN * taps**2 * itemsize))
    return max(1, taps // 2, -(-int(lengths.sum()) // most_knots))


def _spacings(design: Design) -> list[int]:
    lengths = design.signals.lengths
    spacings = [finest_spacing(lengths, design.taps, design.dtype.itemsize)]
    while spacings[-1] * REFINEMENT <= lengths.max() / 8:
        spacings.append(spacings[-1] * REFINEMENT)
    return spacings[::-1]


def _search(design: Design, known: Choice | None = None) -> Choice:
    """From coarse knots to fine. A few probes say whether a spacing deserves a full search."""
    best = None
    for spacing in _spacings(design):
        if known is not None and not 1 / REFINEMENT <= spacing / known.spacing <= REFINEMENT:
            continue
        log.info("trying knots %d samples apart", spacing)
        statistics = design.statistics(spacing)
        starts = [choice.fluctuation for choice in (known, best) if choice is not None]
        if known is None:
            shares = (1e-2, 0.3, 10.0)
            starts += [
                Fluctuation(np.full(design.taps, s / design.taps), 3 * spacing, 1.0) for s in shares
            ]
        starts = [_within_range(start, spacing) for start in starts]
        values = [gp.log_evidence(statistics, start) for start in starts]
        if best is None or max(values) > best.log_evidence + 0.5:
            trial = Choice(design, spacing, *_optimise(statistics, starts[int(np.argmax(values))]))
            best = trial if best is None or trial.log_evidence > best.log_evidence else best
        del statistics
    assert best is not None
    return best


def _within_range(fluctuation: Fluctuation, spacing: int) -> Fluctuation:
    time_scale = spacing * np.clip(fluctuation.time_scale / spacing, *TIME_SCALE_RANGE)
    return replace(fluctuation, time_scale=time_scale)


def _optimise(statistics: KnotStatistics, start: Fluctuation) -> tuple[Fluctuation, float]:
    shape = start.variances / start.variances.mean()

    def unpack(point: Array) -> Fluctuation:
        return Fluctuation(shape * np.exp(2 * point[0]), *np.exp(point[1:]))

    spread_range = (0.1 / np.sqrt(statistics.rows * len(shape)), 0.1 / np.sqrt(NOISE_FLOOR))
    scale_range = np.multiply(TIME_SCALE_RANGE, statistics.knots.spacing)
    lower, upper = np.log(np.array([spread_range, scale_range, DAMPING_RANGE])).T
    point = np.log([np.sqrt(start.variances.mean()), start.time_scale, start.damping])
    result = optimize.minimize(
        lambda point: -gp.log_evidence(statistics, unpack(point)),
        point.clip(lower, upper),
        method="COBYQA",
        bounds=optimize.Bounds(lower, upper),
        options={
            "initial_tr_radius": 0.5,
            "final_tr_radius": 0.03,
            # A large problem starts from the optimum at coarser knots, and needs fewer steps.
            "maxfev": int(np.interp(np.log2(statistics.band.size), [20, 23], [80, 18])),
        },
    )
    return unpack(result.x), -result.fun


def _per_tap(shared: Choice, price: float) -> Choice:
    """Give each tap its own variance (MacKay's update), if that repays `price` in log evidence."""
    statistics, best = shared.design.statistics(shared.spacing), shared
    for _ in range(PER_TAP_ROUNDS * (price > 0)):
        log.info("trying a variance for each tap")
        fluctuation = replace(best.fluctuation, variances=_updated_variances(statistics, best))
        value = gp.log_evidence(statistics, fluctuation)
        gain = value - best.log_evidence
        if gain > 0:
            best = replace(best, fluctuation=fluctuation, log_evidence=value)
        if gain < price / 4:
            break
    if best.log_evidence <= shared.log_evidence + price:
        return shared
    return Choice(shared.design, shared.spacing, *_optimise(statistics, best.fluctuation))


def _updated_variances(statistics: KnotStatistics, choice: Choice) -> Array:
    fluctuation = choice.fluctuation
    solution, static = gp.solve(statistics, fluctuation)
    knots, taps = solution.coefficients.shape
    # How many of each tap's coefficients the data determine: the diagonal of Σ·ZᴴZ.
    determined = np.zeros(taps)
    for own, panels in banded.inverse_panels(solution.factor):
        products = (panels.conj() * banded.panels_of(statistics.band[own])).real.sum(0)
        determined += (
            products.sum(0) + products.sum(1).reshape(SPAN, taps).sum(0) - products.diagonal()
        )
    precision = statistics.knots.prior_precision(fluctuation.time_scale, fluctuation.damping)[0]
    moves = solution.coefficients - static.mean[:-1]
    energy = sum(
        (2 - (b == 0)) * precision[: knots - b, b] @ (moves[: knots - b].conj() * moves[b:]).real
        for b in range(SPAN)
    )
    variances = energy / np.maximum(determined, 1e-9 * static.noise_variance)
    return np.maximum(variances, 1e-5 * max(variances.max(), fluctuation.variances.max()))


def _whitened(white: Design, output: int, model: Array | gp.Solution, order: int | None) -> Design:
    """The design whose noise filter suits the residuals of static (taps, offset) or a solution."""
    signals, usable = white.signals, white.usable
    highest = affordable_order(signals, output, white.lags) if order is None else order
    if not highest:
        return white
    residual = np.zeros(len(usable), white.dtype)
    for record, times in record_batches(signals.lengths, white.taps):
        at = signals.starts[record] + times
        rows = white.raw_rows(at)
        if isinstance(model, gp.Solution):
            fitted = np.sum(rows[:, :-2] * model.tap_means(record, times), 1) + model.level
        else:
            fitted = rows[:, :-1] @ model
        residual[at] = rows[:, -1] - fitted
    kept = usable_rows(usable, range(highest + 1))
    gram = lagged_gram([Lagged(residual, range(highest + 1))], kept)
    gram += NOISE_FLOOR * kept.sum() * np.eye(len(gram))
    a = whitening_filter(gram, int(kept.sum()), order)
    start_weight = np.sqrt((gram[0, : len(a)] @ a).real / gram[0, 0].real)
    return Design(signals, output, white.lags, a, start_weight)
