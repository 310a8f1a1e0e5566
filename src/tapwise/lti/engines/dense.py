"""What the engines share that give every pair of taps a covariance."""

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import ROWS_PER_TERM, USUAL_LAGS
from tapwise.core.diagnostics.decomposition import Decomposition
from tapwise.core.noise.baseline import fitted_baseline, fullest_baseline
from tapwise.core.noise.lag_moments import LagMoments
from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Gaussian
from tapwise.core.options import Options
from tapwise.core.records.signals import Records, Signals
from tapwise.lti.engines.interface import Engine, Response, Task
from tapwise.lti.engines.taps import Taps

SHORTEST_CHOSEN = 16  # taps; so few cost nothing, and show that the response has died away


class DenseEngine(Engine):
    def plan(
        self, inputs: Records, outputs: Records, alignment: Alignment, options: Options
    ) -> Task:
        channels, taps, first = len(inputs.names), options.taps, alignment.first_lag
        share = min(sum(inputs.lengths) // (2 * channels + 1), max(inputs.lengths) // 2)
        lags = range(first, first + (taps or max(1, min(USUAL_LAGS // channels, share))))
        signals = Signals.join(
            inputs, outputs, lags, at_rest=options.at_rest, offset=options.offset
        )
        lags = lags if taps else signals.affordable_lags(lags, rows_per_tap=2)
        order = options.noise_order or 0
        signals.require_rows(lags, max(ROWS_PER_TERM, len(lags) // 4))
        signals.require_rows(lags, ROWS_PER_TERM + 4 * order, order)
        threads = 1 if len(lags) * channels <= USUAL_LAGS else None
        return Task(
            alignment, options, signals, lags, taps or likely_length(signals, lags), threads
        )


def likely_length(signals: Signals, lags: range) -> int:
    """How many of `lags` to keep: half as many again as least squares with BIC would."""
    inputs, longest = len(signals.u.values), 0
    for output in range(len(signals.y.values)):
        with threadpool_limits(1):
            moments = LagMoments(signals, output, lags, 0, fullest_baseline(signals, output, lags))
            statistics, _, steps = moments.nested_fits()
        gains = np.abs(steps) ** 2
        noise = max(statistics.energy - gains.sum(), 1e-6 * statistics.energy)
        scores = gains / (noise / max(statistics.rows - len(gains), 1))
        kept = np.argmax(np.cumsum(scores - np.log(statistics.rows))) // inputs
        # After a long delay, a weak response does not repay all the empty taps before it.
        peaks = np.flatnonzero(scores > 20 + 2 * np.log(len(scores))) // inputs
        longest = max(longest, int(kept) + 1, int(peaks.max(initial=0)) + 1)
    return min(len(lags), max(SHORTEST_CHOSEN, longest * 3 // 2 + 4, 1 - 2 * lags.start))


def finite_response(
    engine: Engine, task: Task, moments: LagMoments, noise_filter: Array, posterior: Gaussian
) -> Response:
    """The response whose taps from the task's first lag on have this `posterior`, unscored."""
    signals, mean = task.signals, posterior.mean.reshape(task.inputs, -1)
    lags, (has_levels, has_trend) = task.lags[: mean.shape[1]], moments.baseline
    driven = driven_by(signals, mean, lags)
    left, rows = signals.y.values[task.output] - driven, signals.rows(task.output, lags)
    baseline = fitted_baseline(signals, left, rows, moments.baseline)
    decomposition = Decomposition(driven, baseline, signals.has_input(lags), noise_filter)
    level = moments.output_level(posterior, noise_filter) if signals.offset else (0.0, 0.0)
    start = signals.starts[signals.lengths.argmax()]
    return Response(
        engine=engine,
        prior=engine.priors[0],
        score=0.0,
        taps=Taps.finite(mean, posterior.covariance),
        decomposition=decomposition,
        simulation=decomposition,
        noise_variance=moments.noise_variance(posterior),
        level=level[0],
        level_variance=level[1],
        has_record_levels=has_levels,
        trend=baseline[start + 1] - baseline[start] if has_trend else None,
        integrates=np.zeros(task.inputs, bool),
    )


def driven_by(signals: Signals, taps: Array, lags: range) -> Array:
    """The output of `taps` (input, lag) that begin as `lags` do; unknown input is at its mean."""
    early, late = max(-lags[0], 0), max(lags[0], 0)
    full = sum(map(signal.convolve, signals.u.values, taps))
    return np.pad(full, (late, early))[early:][: signals.u.values.shape[1]]
