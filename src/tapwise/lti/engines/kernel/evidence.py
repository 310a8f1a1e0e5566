"""The marginal likelihood of a prior, and its maximum.

With prior covariance s²K and B = I + GK, the posterior is N(K·B⁻¹b, s²K·B⁻¹). The noise variance
s² has a closed-form optimum, so only ratios to it are searched. K is never inverted or factored:
the decaying kernels are singular to working precision. `markov.py` has a quicker way for most.
"""

import itertools
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, optimize

from tapwise.core.numerics.arrays import Array
from tapwise.core.numerics.gaussian import Gaussian, Statistics, mixture
from tapwise.lti.engines.kernel.priors import KernelPrior, MarkovSolution
from tapwise.lti.engines.kernel.settings import SETTINGS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TunedPrior:
    """A prior for each input, with `parameters` (input, 4)."""

    priors: tuple[KernelPrior, ...]
    parameters: Array
    log_evidence: float


class Evidence:
    """For statistics of signals that have about unit variance."""

    def __init__(self, statistics: Statistics) -> None:
        self._statistics = statistics
        self._curvatures: dict[tuple[tuple[KernelPrior, ...], bytes], tuple[Array, Array]] = {}
        self.half = 1.0 if np.iscomplexobj(statistics.gram) else 0.5
        # The log variance, relative to the noise, of a tap that is estimated alone.
        self.resolution = -np.log(max(statistics.gram.diagonal().real.mean(), 1e-6))

    def at(self, priors: Sequence[KernelPrior], parameters: Array) -> TunedPrior:
        if chain := self._as_chain(priors, parameters):
            value = self._value(chain.log_determinant, chain.misfit)[0]
        else:
            value = self._solve(_covariances(priors, parameters))[0]
        return TunedPrior(tuple(priors), parameters, value)

    def value_and_noise(self, tuned: TunedPrior) -> tuple[float, float]:
        """The log evidence of a prior that was tuned elsewhere, and its noise variance."""
        value, _, _, noise_variance = self._solve(_covariances(tuned.priors, tuned.parameters))
        return value, noise_variance

    def posterior(self, tuned: TunedPrior, excess: float = 0.0) -> Gaussian:
        """With `excess`, the covariance is that of the error if the truth has (1 + excess)·K."""
        blocks = _covariances(tuned.priors, tuned.parameters)
        _, factors, weights, noise_variance = self._solve(blocks)
        prior = linalg.block_diag(*blocks)
        covariance = noise_variance * linalg.lu_solve(factors, prior, trans=2)
        if excess:
            covariance += excess * linalg.lu_solve(factors, covariance, trans=2)
        return Gaussian(prior @ weights, (covariance + covariance.conj().T) / 2, noise_variance)

    def coarse_start(self, priors: Sequence[KernelPrior]) -> TunedPrior:
        """The best point of a grid. From one fixed start, the search can sink to zero."""
        decays = [priors[0].taps / 12, priors[0].taps / 2]
        grid = itertools.product([1e-3, 1.0, 1e3], decays)
        points = [[np.log(scale), np.log(decay), 0.5, 0.0] for scale, decay in grid]
        trials = (self.at(priors, np.tile(point, (len(priors), 1))) for point in points)
        return max(trials, key=lambda trial: trial.log_evidence)

    def tune(self, priors: Sequence[KernelPrior], start: Array) -> TunedPrior:
        free = _free(priors)
        lower, upper = self._bounds(priors[0].taps)
        parameters = start.clip(lower, upper)
        baseline = None

        def objective(values: Array) -> tuple[float, Array]:
            nonlocal baseline
            parameters[free] = values
            value, gradient = self._with_gradient(priors, parameters)
            log.debug("log evidence %.2f", value)
            # L-BFGS-B's tolerance is relative, so the objective is kept near a known size.
            baseline = value if baseline is None else baseline
            return baseline - value - 1e7, -gradient[free]

        bounds = [np.broadcast_to(bound, start.shape)[free] for bound in (lower, upper)]
        result = optimize.minimize(
            objective,
            parameters[free],
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(*bounds),
            options={
                "ftol": SETTINGS.tolerance / 1e7,
                "gtol": 5 * SETTINGS.tolerance,
                "maxfun": 100,
                "maxls": 8,
            },
        )
        parameters[free] = result.x
        return self.at(priors, parameters)

    def averaged_posterior(self, tuned: TunedPrior) -> Gaussian:
        """The posterior with the hyperparameters' own uncertainty folded in.

        The nodes lie on the axes of the Laplace approximation at the maximum `tuned`. Each is
        weighted by how far the true evidence departs from that approximation.
        """
        free, bounds = _free(tuned.priors), self._bounds(tuned.priors[0].taps)
        count, moved = int(free.sum()), partial(_moved, tuned)
        precisions, axes = self._curvature(tuned)
        reaches = (axes * np.sqrt(count / precisions.clip(min=1.0))).T
        nodes = (self.at(tuned.priors, moved(s).clip(*bounds)) for s in [*reaches, *-reaches])
        weighted = ((node.log_evidence - tuned.log_evidence + count / 2, node) for node in nodes)
        return mixture(
            (np.exp(min(gain, 1.0)), self.posterior(node, SETTINGS.prior_excess))
            for gain, node in [(0.0, tuned), *weighted]
        )

    def occam_cost(self, tuned: TunedPrior) -> float:
        """What integrating over the hyperparameters takes off the log evidence at `tuned`."""
        precisions = self._curvature(tuned)[0].clip(min=0)
        cost = np.log1p(precisions * SETTINGS.hyperprior_variance).sum() / 2
        return float(cost + sum(np.log1p(prior.onset) for prior in tuned.priors))

    def _curvature(self, tuned: TunedPrior) -> tuple[Array, Array]:
        """The precisions and axes of the Laplace approximation over the free hyperparameters."""
        key = (tuned.priors, tuned.parameters.tobytes())
        if key not in self._curvatures:
            free = _free(tuned.priors)
            steps = [np.zeros(free.sum()), *SETTINGS.curvature_step * np.eye(free.sum())]
            points = (_moved(tuned, step) for step in steps)
            slopes = np.array(
                [self._with_gradient(tuned.priors, point)[1][free] for point in points]
            )
            curvature = (slopes[0] - slopes[1:]) / SETTINGS.curvature_step
            self._curvatures[key] = linalg.eigh((curvature + curvature.T) / 2)
        return self._curvatures[key]

    def _bounds(self, taps: int) -> tuple[Array, Array]:
        # Taps before the onset keep at least the spread that the data alone would leave them.
        lower = np.array([self.resolution - 8, np.log(0.2), -4.0, self.resolution])
        widest = min(30.0, self.resolution + np.log(SETTINGS.largest_condition / taps))
        return lower, np.array([widest, np.log(20 * taps), 6.0, widest])

    def _solve(self, blocks: list[Array]) -> tuple[float, tuple[Array, Array], Array, float]:
        statistics = self._statistics
        columns = np.split(statistics.gram, len(blocks), axis=1)
        system = np.hstack([part @ block for part, block in zip(columns, blocks, strict=True)])
        system.flat[:: len(system) + 1] += 1
        factors = linalg.lu_factor(system, overwrite_a=True, check_finite=False)
        weights = linalg.lu_solve(factors, statistics.cross, check_finite=False)
        parts = np.split(weights, len(blocks))
        mean = np.concatenate([block @ part for block, part in zip(blocks, parts, strict=True)])
        # This form is stationary in the mean, so it survives nearly noise-free data.
        misfit = statistics.residual_energy(mean) + np.vdot(weights, mean).real
        value, noise_variance = self._value(np.log(np.abs(factors[0].diagonal())).sum(), misfit)
        return value, factors, weights, noise_variance

    def _value(self, log_determinant: float, misfit: float) -> tuple[float, float]:
        """The log evidence, and the noise variance that maximises it."""
        statistics = self._statistics
        noise_variance = max(misfit, 1e-14 * statistics.energy) / statistics.rows
        data_term = statistics.rows * (np.log(np.pi / self.half * noise_variance) + 1)
        return -self.half * (log_determinant + data_term), noise_variance

    def _as_chain(self, priors: Sequence[KernelPrior], parameters: Array) -> MarkovSolution | None:
        with suppress(np.linalg.LinAlgError):
            if priors[0].family != "ss":
                return MarkovSolution(self._statistics, priors, parameters)
        return None

    def _with_gradient(
        self, priors: Sequence[KernelPrior], parameters: Array
    ) -> tuple[float, Array]:
        gradient, free = np.zeros(parameters.shape), _free(priors)
        if chain := self._as_chain(priors, parameters):
            value, noise_variance = self._value(chain.log_determinant, chain.misfit)
            steps = SETTINGS.difference_step * np.eye(free.size)[free.ravel()]
            points = parameters + np.vstack([steps, -steps]).reshape(-1, *free.shape)
            above, below = chain.changes(list(points), noise_variance).reshape(2, -1)
            gradient[free] = self.half * (below - above) / (2 * SETTINGS.difference_step)
            return value, gradient
        blocks = _covariances(priors, parameters)
        value, factors, weights, noise_variance = self._solve(blocks)
        by_covariance = np.outer(weights, weights.conj() / noise_variance).real
        by_covariance -= linalg.lu_solve(factors, self._statistics.gram, check_finite=False).real
        for index, (prior, block) in enumerate(zip(priors, blocks, strict=True)):
            span = slice(index * prior.taps, (index + 1) * prior.taps)
            for which in prior.free:
                moved = parameters[index] + SETTINGS.difference_step * np.eye(4)[which]
                change = np.vdot(by_covariance[span, span], prior.covariance(moved) - block)
                gradient[index, which] = self.half * change / SETTINGS.difference_step
        return value, gradient


def _moved(tuned: TunedPrior, step: Array) -> Array:
    parameters = tuned.parameters.copy()
    parameters[_free(tuned.priors)] += step
    return parameters


def _free(priors: Sequence[KernelPrior]) -> Array:
    return np.array([np.isin(range(4), prior.free) for prior in priors])


def _covariances(priors: Sequence[KernelPrior], parameters: Array) -> list[Array]:
    return [prior.covariance(values) for prior, values in zip(priors, parameters, strict=True)]
