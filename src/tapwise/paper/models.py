"""`tapwise.fit_flipout` and `tapwise.track_amortized`: the paper's models on a user's signals.

Each is an engine in the usual pipeline, which brings the signals to standard units, screens them
and stores the result. TensorFlow is imported only when one is called.
"""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from tapwise.core.align.alignment import Alignment
from tapwise.core.constants import ROUTINE_LAGS
from tapwise.core.findings import Finding, FindingType
from tapwise.core.noise.lag_moments import LagMoments
from tapwise.core.numerics.arrays import Array, delayed
from tapwise.core.options import Options
from tapwise.core.pipeline import analyse
from tapwise.core.records.signals import Signals, whole_number
from tapwise.core.records.timing.indexes import paired_by_index
from tapwise.errors import TapwiseError
from tapwise.lti import choose as fit_engines
from tapwise.lti.engines import interface as fixed
from tapwise.lti.engines.dense import DenseEngine, finite_response
from tapwise.lti.fit import FitMethod
from tapwise.lti.result.posterior import Posterior
from tapwise.lti.result.variables import MOST_DENSE_STORED_TAPS
from tapwise.ltv import choose as track_engines
from tapwise.ltv.engines.interface import Plan, Task, Tracked, TrackEngine
from tapwise.ltv.posterior import TrackPosterior
from tapwise.ltv.track import TrackMethod
from tapwise.paper.lti.solvers import solve
from tapwise.paper.ltv.stitching import stitch

# As in config.yaml, under `lti.model` and `ltv.amortized`.
FLIPOUT = {"solver": "flipout", "prior_scale": 1.0}
FLIPOUT_TRAINING = {"batch_size": 1024, "learning_rate": 0.5, "warmup": 0.04}
NETWORK: dict[str, Any] = {
    "posterior": "low_rank",
    "objective": "noise_weighted",
    "rank": 4,
    "window": 32,
    "copies": 2,
    "filters": 64,
    "amplitude": 2.0,
    "length_scale": 16.0,
    "jitter": 1e-5,
    "learning_rate": 0.003,
    "prior_learning_rate": 0.05,
    "warmup": 0.04,
}
MOST_NETWORK_VALUES = 2**18  # samples times taps. Every step of training uses all the windows
MOST_ERROR_RATIO = 1.5  # a 95% band that is too narrow by so much holds only 81%
TOO_NARROW = FindingType(
    "paper-model-too-narrow",
    "failure",
    "The bands of {channel!r} are about {ratio:.2g} times too narrow, judging by {rival}. The "
    "paper's model takes the taps' errors as independent and the noise as white, and its training "
    "may stop short.",
    "Use {rival}. If the input and the noise are white, train for more steps.",
)


def fit_flipout(
    u: Any,
    y: Any,
    taps: int,
    *,
    first_lag: int | None = None,
    noise_std: float | None = None,
    weighting: str = "paper",
    steps: int = 1500,
    seed: int | None = 0,
    offset: bool = True,
    at_rest: bool = False,
    sample_rate: float | None = None,
    holdout: bool = False,
) -> Posterior:
    """Estimate a fixed response with the paper's Bayesian convolution layer, trained by Flipout.

    It differs from `fit` in four ways. The prior is fixed: in standard units, each tap has the
    variance 1 / taps. The taps' errors are independent, which is too narrow unless the input is
    white. The noise is white. And it is trained, which takes seconds. The result fails a check if
    its bands are much too narrow, so prefer `fit` unless you want to study the paper's model.

    Parameters
    ----------
    u, y : array_like, shape (time,) or (time, channels)
        The input and the output, in any units, as for `tapwise.fit`. They must be real.
    taps : int
        The number of lags, with one or two to spare, which show that the response has ended.
    noise_std : float, optional
        In output units. By default it is learned from the residual.
    weighting : {"paper", "elbo"}
        The weight of the prior's KL term. The paper's is the number of records plus one, which
        multiplies the variances by as much. "elbo" is ordinary variational inference.
    steps : int
        Of training.
    seed : int or None
        The same seed gives the same result.
    first_lag, offset, at_rest, sample_rate, holdout
        As for `tapwise.fit`.

    Returns
    -------
    Posterior

    Raises
    ------
    TapwiseError
        If the signals cannot be fitted, or the `reproduce` extra is not installed.

    Examples
    --------
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
    >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.2 * noise
    >>> tapwise.fit_flipout(u, y, taps=4).mean[1:3].round(1)
    array([1. , 0.5])
    """
    if weighting not in ("paper", "elbo"):
        raise TapwiseError(f'weighting is "paper" or "elbo", not {weighting!r}.')
    options = Options(taps, first_lag, offset=offset, at_rest=at_rest, holdout=holdout)
    with _training(taps, noise_std, steps, seed) as training:
        method = FitMethod(options, FlipoutEngine(training, weighting))
        return Posterior(analyse(method, paired_by_index(u, y, sample_rate)))


def track_amortized(
    u: Any,
    y: Any,
    taps: int,
    *,
    first_lag: int | None = None,
    noise_std: float | None = None,
    steps: int = 1000,
    seed: int | None = 0,
    offset: bool = True,
    at_rest: bool = False,
    sample_rate: float | None = None,
    holdout: bool = False,
) -> TrackPosterior:
    """Estimate a changing response with the paper's amortized network.

    A convolutional network maps each window of 32 samples to a posterior of its taps, and the
    windows are joined. The network has the small posterior and the objective of the reproduction's
    `ltv.amortized`, since the paper's own takes hours to train.

    It differs from `track`, which solves one Gaussian process over the whole record. A window sees
    less, so a slow change is followed less well, in wider bands. The noise is white, and training
    takes minutes: 90 s for 1,000 samples. `track` is run too: it gives the levels and
    `log_bayes_factor`, and the result fails a check if its bands are much too narrow beside it.

    Parameters
    ----------
    u, y : array_like, shape (time,) or (time, channels)
        One input and any outputs, in any units, as for `tapwise.fit`. They must be real.
    taps : int
        The number of lags. Times the samples, it may be up to 262,144.
    noise_std : float, optional
        In output units. The network cannot learn it, so by default it is `track`'s.
    steps : int
        Of training.
    seed : int or None
        The same seed gives the same result.
    first_lag, offset, at_rest, sample_rate, holdout
        As for `tapwise.fit`.

    Returns
    -------
    TrackPosterior
        It saves and loads as any other, and needs no TensorFlow for that.

    Raises
    ------
    TapwiseError
        If the signals cannot be tracked, or the `reproduce` extra is not installed.

    Examples
    --------
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 100))
    >>> y = np.linspace(1, 2, 100) * u + 0.1 * noise
    >>> print(tapwise.track_amortized(u, y, taps=2, steps=200).mean[50, 0].round(1))
    1.5
    """
    options = Options(taps, first_lag, offset=offset, at_rest=at_rest, drift=False, holdout=holdout)
    with _training(taps, noise_std, steps, seed) as training:
        method = TrackMethod(options, [AmortizedEngine(training)])
        return TrackPosterior(analyse(method, paired_by_index(u, y, sample_rate)))


@dataclass(frozen=True)
class Training:
    noise_std: float | None
    steps: int
    seed: int | None


@contextmanager
def _training(
    taps: int, noise_std: float | None, steps: int, seed: int | None
) -> Iterator[Training]:
    """The checked options. Afterwards the caller's random states are restored: Keras seeds them."""
    whole_number(taps, "taps", 1)
    if noise_std is not None and not (
        isinstance(noise_std, Real) and 0 < float(noise_std) < np.inf
    ):
        raise TapwiseError(f"noise_std must be a positive number, not {noise_std!r}.")
    seed = None if seed is None else whole_number(seed, "seed", 0)
    training = Training(noise_std, whole_number(steps, "steps", 1), seed)
    import_module("tapwise.paper.shared.training")  # it says how to install TensorFlow
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield training
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def _check_width(
    name: str, rival: str, ours: tuple[Array, Array], its: tuple[Array, Array]
) -> list[Finding]:
    """Compare our variance with the squared error that the `rival`'s mean and deviation expect."""
    ratio = np.sqrt(np.mean((ours[0] - its[0]) ** 2 + its[1] ** 2) / np.mean(ours[1] ** 2))
    return [TOO_NARROW(name, ratio=ratio, rival=rival)] if ratio > MOST_ERROR_RATIO else []


@dataclass(frozen=True)
class FlipoutEngine(DenseEngine):
    training: Training
    weighting: str
    priors = ("flipout",)

    def fit(self, task: fixed.Task) -> fixed.Response:
        signals, noise_std = task.signals, self.training.noise_std
        if signals.is_complex or len(task.lags) * task.inputs > MOST_DENSE_STORED_TAPS:
            raise TapwiseError(
                f"The paper's layer takes real signals, and up to {MOST_DENSE_STORED_TAPS:,} taps. "
                "Use tapwise.fit."
            )
        model = FLIPOUT | {
            "weighting": self.weighting,
            "noise": noise_std / signals.y.scale[task.output] if noise_std else "residual",
            "training": FLIPOUT_TRAINING | {"steps": self.training.steps},
        }
        moments, white = LagMoments(signals, task.output, task.lags, 0), np.ones(1)
        rng = np.random.default_rng(self.training.seed)
        posterior = solve(moments.whitened(white), model, pairs=len(signals.lengths), rng=rng)
        response = finite_response(self, task, moments, white, posterior)
        score = -moments.rows / 2 * np.log(response.noise_variance)
        return replace(response, score=score - moments.rows * np.log(signals.y.scale[task.output]))

    def checks(self, task: fixed.Task, response: fixed.Response, tests: Any) -> list[Finding]:
        kernel = replace(task, options=replace(task.options, prior="dc"))
        ours, its = response.taps, fit_engines.ENGINES["dc"].fit(kernel).taps
        return _check_width(task.name, "tapwise.fit", (ours.mean, ours.std), (its.mean, its.std))


@dataclass(frozen=True)
class AmortizedPlan(Plan):
    reference: track_engines.Estimator


@dataclass(frozen=True)
class AmortizedEngine(TrackEngine):
    training: Training
    name = "amortized"

    def plan(self, alignment: Alignment, options: Options, shown: range | None) -> AmortizedPlan:
        samples, taps = sum(alignment.inputs.lengths), options.taps or 1
        if alignment.is_complex or len(alignment.inputs.names) > 1:
            raise TapwiseError("The paper's network takes one real input. Use tapwise.track.")
        if (
            samples < NETWORK["window"]
            or samples * taps > MOST_NETWORK_VALUES
            or taps > ROUTINE_LAGS
        ):
            raise TapwiseError(
                f"The paper's network needs at least {NETWORK['window']} samples, at most "
                f"{ROUTINE_LAGS} taps, and at most {MOST_NETWORK_VALUES:,} samples times taps. "
                "Use tapwise.track."
            )
        lags = range(alignment.first_lag, alignment.first_lag + taps)
        return AmortizedPlan(lags, TrackMethod(options).plan(alignment))

    def fit(self, task: Task) -> Tracked:
        reference, signals = (
            task.plan.reference(task.inputs, task.outputs),
            task.signals(task.plan.lags),
        )
        per_output, rows, findings = [], [], []
        for output, name in enumerate(task.outputs.names):
            its = reference.dataset.isel(output=output, input=0)
            noise_std = self.training.noise_std or float(its.noise_std)
            mean, std, length_scale = self._trained(task, signals, output, its, noise_std)
            rows.append((mean, std))
            its_taps = its.h_mean.values, its.h_std.values
            findings += _check_width(name, "tapwise.track", (mean, std), its_taps)
            lent = ("output_level", "output_level_std", "log_evidence", "log_bayes_factor")
            own = {"noise_std": noise_std, "knot_spacing": min(length_scale, NETWORK["window"])}
            per_output.append({key: its[key].item() for key in lent} | own)
        mean, std = np.transpose(rows, (1, 2, 0, 3))[:, :, :, None]
        result = task.from_rows(mean, std, per_output, reference.dataset.input_level.values)
        return replace(result, findings=findings)

    def _trained(
        self, task: Task, signals: Signals, output: int, reference: xr.Dataset, noise_std: float
    ) -> tuple[Array, Array, float]:
        """The taps' mean and deviation (time, lag) in the user's units, and their length scale."""
        from tapwise.paper.ltv.amortized import AmortizedModel

        lags, u, y = task.plan.lags, signals.u, signals.y
        # The network has no level, so both signals are measured from the reference's.
        sent = u.values[0] + (u.level[0] - float(reference.input_level)) / u.scale[0]
        heard = (
            y.values[output] + (y.level[output] - float(reference.output_level)) / y.scale[output]
        )
        usable = signals.rows(output, lags)
        fits = AmortizedModel(
            delayed(sent * u.known[0], lags.start),
            heard * usable,
            len(lags),
            noise_std / y.scale[output],
            NETWORK | {"steps": self.training.steps},
            np.random.default_rng(self.training.seed),
            usable,
        ).train()
        mean, std = (
            y.scale[output] / u.scale[0] * x[signals.times] for x in stitch(fits.mean, fits.std)
        )
        return mean, std, fits.length_scale
