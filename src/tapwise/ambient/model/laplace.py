"""Local maxima of the posterior of Cox's model, and their evidence by Laplace's method.

The model is linear in the harmonics, so they are integrated out exactly. That adds ½ log det of
their precision to the cost. Without it, a slow curve and many harmonics would fit anything.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tapwise.ambient.model.blocks import cholesky, inverse, log_diagonal, solve
from tapwise.ambient.model.cox import CoxModel, Evaluation, Hyperparameters
from tapwise.ambient.model.smooth_curves import CurvePrior
from tapwise.core.numerics.arrays import Array

MOST_STEPS = 40
SMALLEST_GAIN = 0.02  # in log posterior, of a step that is worth another
LONGEST_STEP = 0.7


class Trial(NamedTuple):
    """A `point`, in units of the noise, with JᵀJ, Jᵀr and the root of the harmonics' precision.

    `joint` is minus the log posterior. `cost` is that with the harmonics integrated out.
    """

    point: Evaluation
    weighted: Array
    residual: Array
    information: Array
    pull: Array
    root: Array
    joint: float
    cost: float


class Search:
    """Levenberg-Marquardt. `weight` is one over the noise, in the model's layout.

    `prior` takes the place of the one that the `hyperparameters` give.
    """

    def __init__(
        self,
        model: CoxModel,
        start: Array,
        weight: Array,
        hyperparameters: Hyperparameters,
        prior: CurvePrior | None = None,
    ) -> None:
        self.model, self.weight, self.hyperparameters = model, weight, hyperparameters
        self.prior = prior or model.prior(hyperparameters)
        self.best, self.gain, self._damping = self._try(start), np.inf, 1e-4

    @property
    def parameters(self) -> Array:
        return self.best.point.parameters

    @property
    def log_velocity(self) -> Array:
        return self.model.log_velocity(self.parameters)

    @property
    def is_done(self) -> bool:
        return self.gain < SMALLEST_GAIN

    def step(self) -> None:
        here, hessian = self.parameters, self.best.information + self.prior.precision
        descent = self.best.pull + self.prior.precision @ (self.prior.mean - here)
        descent -= self.model.volume_slope(self.best.point, self.weight, inverse(self.best.root))
        self.model.add_limits(here, hessian, descent)
        diagonal, self.gain = hessian.diagonal().copy(), 0.0
        while self._damping < 1e3:
            np.fill_diagonal(hessian, diagonal * (1 + self._damping))
            move = solve(hessian, descent)
            if not move @ descent >= 2 * SMALLEST_GAIN:
                return
            move /= max(1.0, np.abs(move).max() / LONGEST_STEP)
            # A step that fails has often only overshot a limit.
            for share in (1.0, 0.3):
                if (tried := self._try(here + share * move)).cost < self.best.cost:
                    self.best, self.gain = tried, self.best.cost - tried.cost
                    self._damping = max(self._damping * (0.2 if share == 1 else 3), 1e-7)
                    return
            self._damping = max(10 * self._damping, 1e-3)

    def finish(self) -> "Search":
        for _ in range(MOST_STEPS):
            if not self.is_done:
                self.step()
        return self

    def covariance(self) -> Array:
        return inverse(cholesky(self.best.information + self.prior.precision))

    def log_evidence(self) -> float:
        """With the noise's own term, so that fits with different noise can be compared."""
        root = cholesky(self.best.information + self.prior.precision)
        occam = log_diagonal(cholesky(self.prior.precision)) - log_diagonal(root)
        return float(occam - self.best.joint + np.log(self.weight[self.weight > 0]).sum())

    def linear_evidence(self, hyperparameters: Hyperparameters) -> float:
        """The linearised model's log evidence under other `hyperparameters`, less a constant."""
        prior = self.model.prior(hyperparameters)
        offset = prior.mean - self.parameters
        root = cholesky(self.best.information + prior.precision)
        pull = prior.precision @ offset
        gain = linalg.solve_triangular(root, self.best.pull + pull, lower=True, check_finite=False)
        occam = log_diagonal(cholesky(prior.precision)) - log_diagonal(root)
        return float(occam + (gain @ gain - offset @ pull) / 2 - prior.least_cost)

    def _try(self, parameters: Array) -> Trial:
        model, prior, harmonics = self.model, self.prior, self.model.blocks["harmonics"].span
        point, offset = model.at(parameters), parameters - prior.mean
        weighted = point.patterns * self.weight.astype(np.float32)[:, None]
        residual = (model.data - point.model) * self.weight
        information = model.blocks.information(weighted)
        pull = model.blocks.pull(weighted, residual[..., None])[0]
        squares = np.vdot(residual, residual) + offset @ prior.precision @ offset
        joint = float(squares / 2 + prior.least_cost + model.limits_cost(parameters))
        root = cholesky(information[harmonics, harmonics] + prior.precision[harmonics, harmonics])
        cost = joint + log_diagonal(root)
        return Trial(point, weighted, residual, information, pull, root, joint, cost)
