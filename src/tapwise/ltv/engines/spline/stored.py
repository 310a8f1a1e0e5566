"""The spline's stored variables for one output, and the distribution that they describe."""

from functools import partial

import numpy as np
import xarray as xr

from tapwise.core.numerics.arrays import Array, batches
from tapwise.core.results.base_posterior import require_room
from tapwise.core.results.inputs import PaddedInput
from tapwise.core.results.layout import require, required_values
from tapwise.core.results.posterior_dataset import TAP_UNITS
from tapwise.core.results.quantities import root_of, standard_normal
from tapwise.ltv.engines.output import TrackedOutput, output_variables
from tapwise.ltv.engines.spline.model import banded
from tapwise.ltv.engines.spline.model.design import Paths
from tapwise.ltv.engines.spline.model.gp import SplineSolution
from tapwise.ltv.engines.spline.model.knots import SPAN, CutKnots, Knots
from tapwise.ltv.engines.spline.side_errors import moving_errors
from tapwise.ltv.law.law import signal_variance

# Outputs have knots and paths of their own, so each has its own variables.
STORED = {
    "coefficients": ("knot_{0} path_{0}", "1", "posterior mean of the paths' spline coefficients"),
    "loadings": (
        "knot_{0} path_{0} component_{0}",
        "1",
        "coefficients' dependence on shared errors",
    ),
    "factor": ("knot_{0} path_{0} diagonal_{0}", "1", "banded factor of the posterior precision"),
    "level_loadings": ("component_{0}", "output", "the level's dependence on the shared errors"),
    "mixing": ("tap_and_level path_{0}", TAP_UNITS, "each path's weight in each tap and the level"),
    "shifts": ("path_{0}", "cycles / sample", "Doppler shift of each path"),
}
OPTIONAL = {
    "unseen_factor": ("tap unseen_{0}", TAP_UNITS, "factor of the covariance outside the paths"),
    "unfitted_std": ("tap", TAP_UNITS, "standard deviation of the taps that were not fitted"),
    "phase": ("time", "rad", "phase that all taps share"),
    "phase_std": ("time", "rad", "standard deviation of that phase"),
    "phase_correlation": ("time", "1", "correlation of the phase's error from sample to sample"),
}
spline_variables = partial(output_variables, STORED | OPTIONAL)


class SplineOutput(TrackedOutput):
    def __init__(self, dataset: xr.Dataset, output: int) -> None:
        super().__init__(dataset, output)
        names = [*STORED, *(name for name in OPTIONAL if f"{name}_{output}" in dataset)]
        stored = {name: required_values(dataset, f"{name}_{output}") for name in names}
        taps, spacing = len(stored["mixing"]) - 1, int(dataset.knot_spacing[output])
        knots = Knots(self._lengths, spacing)
        if "piece_length" in dataset:
            knots = Knots(dataset.piece_length.values, spacing)
        require(knots.total == len(stored["coefficients"]), "its knots do not fit its records")
        knots = CutKnots(self._lengths, spacing, knots) if "piece_length" in dataset else knots
        parts = ("coefficients", "loadings", "factor", "level_loadings")
        self._solution = SplineSolution(
            knots=knots, level=self._level, **{n: stored[n] for n in parts}
        )
        self._local, self._paths = knots.local, Paths(stored["mixing"], stored["shifts"])
        self._phase, self._white = stored.get("phase"), dataset.white_covariance.values[output]
        self._unseen = stored.get("unseen_factor", np.zeros((taps, 0)))
        self._unfitted = stored.get("unfitted_std", np.zeros(taps))
        self._moving = moving_errors(dataset, output, self._means_along_records)

    def tap_means(self, record: int, times: Array) -> Array:
        means = self._paths.taps(
            self._solution.path_means(record, times), self._local(record, times)
        )
        return self._with_phase(means, record, times)

    def side_variances(self, times: Array) -> Array:
        """What lies outside the spline and the white part: (time along all records, tap)."""
        fixed = np.sum(np.abs(self._unseen) ** 2, axis=1) + self._unfitted**2
        moving = (
            np.abs(each.std[times, None] * each.direction(times)) ** 2 for each in self._moving
        )
        return sum(moving, fixed[None])

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        solution, like = self._solution, self._solution.coefficients
        knots, paths, components = solution.loadings.shape
        noise = standard_normal(rng, (knots * paths, count), like)
        moves = banded.solve(solution.factor, noise, adjoint=True).reshape(knots, paths, count)
        moves += solution.loadings @ standard_normal(rng, (components, count), like)
        pieces = []
        for record, length in enumerate(solution.knots.lengths):
            times = np.arange(length)
            first, weights = solution.knots.locate(record, times)
            turns = self._with_phase(
                self._paths.turned(np.ones((length, paths)), self._local(record, times)),
                record,
                times,
            )
            near = sum(weights[:, a, None, None] * moves[first + a] for a in range(SPAN))
            pieces.append(self._paths.directions @ (turns[..., None] * near))
        errors = np.concatenate(pieces)
        times = np.arange(len(errors))
        if self._white.any():
            errors += root_of(self._white) @ standard_normal(rng, errors.shape, like)
        fixed = self._fixed_factor()
        errors += fixed @ standard_normal(rng, (fixed.shape[1], count), like)
        for each in self._moving:
            sizes = each.coloured(rng.standard_normal((len(times), count)), times)
            errors += each.direction(times)[..., None] * sizes[:, None]
        return errors

    def simulated(self, padded: PaddedInput) -> Array:
        pieces = [
            np.sum(
                self._columns(padded, times) * self._solution.path_means(padded.record, times), 1
            )
            for times in batches(padded.length, len(self._white))
        ]
        return np.concatenate(pieces) + self._solution.level

    def variance(self, padded: PaddedInput) -> Array:
        solution, paths = self._solution, len(self._paths)
        variance = (
            signal_variance(padded, self._white) if self._white.any() else np.zeros(padded.length)
        )
        for times in batches(padded.length, len(self._white) + paths * (paths + 1)):
            rows, along = padded.rows(times), self._firsts[padded.record] + times
            shared = self._shared_part(padded.record, times, self._columns(padded, times))
            parts = [shared + solution.level_loadings, rows @ self._unseen, rows * self._unfitted]
            for each in self._moving:
                parts.append(
                    each.std[along, None] * np.sum(rows * each.direction(along), 1)[:, None]
                )
            variance[times] += np.sum(np.abs(np.hstack(parts)) ** 2, axis=1)
        first, weights = solution.knots.locate(padded.record, np.arange(padded.length))
        for span, panels in banded.inverse_panels(solution.factor):
            blocks = panels.reshape(len(panels), -1, paths, paths)
            for a in range(SPAN):
                start, stop = np.searchsorted(first, [span.start - a, span.stop - a])
                for batch in batches(stop - start, SPAN * paths**2 + len(self._white)):
                    times = start + batch
                    rows = self._columns(padded, times)
                    near = blocks[first[times] + a - span.start, : SPAN - a]
                    forms = np.einsum("tk,tbkl,tl->tb", rows, near, rows.conj()).real
                    forms[:, 1:] *= 2
                    variance[times] += weights[times, a] * np.sum(
                        weights[times, a:] * forms, axis=1
                    )
        return variance

    def output_factor(self, padded: PaddedInput) -> Array:
        times = np.arange(padded.length)
        spline = self._spline_factor(padded.record, times, self._columns(padded, times))
        spline[:, : len(self._solution.level_loadings)] += self._solution.level_loadings
        rows, along = padded.rows(times), self._firsts[padded.record] + times
        parts = [spline, rows @ self._fixed_factor()]
        if self._white.any() or self._moving:
            require_room(padded.length, padded.length, "Track a shorter record.")
        if self._white.any():
            parts.append(np.diag(np.sqrt(signal_variance(padded, self._white).clip(min=0))))
        for each in self._moving:
            sizes = each.coloured(np.eye(len(times)), along)
            parts.append(np.sum(rows * each.direction(along), axis=1)[:, None] * sizes)
        return np.hstack(parts)

    def tap_root(self, record: int, time: int) -> Array:
        along = self._firsts[[record]] + time
        turned = self._paths.turned(self._paths.directions, self._local(record, np.array([time])))
        moves = self._with_phase(turned, record, np.array([time])) @ self._path_root(record, time)
        white = root_of(self._white) if self._white.any() else self._white[:, :0]
        moving = [each.std[along] * each.direction(along).T for each in self._moving]
        return np.hstack([moves, self._fixed_factor(), white, *moving])

    def level(self, record: int, time: int) -> tuple[complex, float]:
        times = np.array([time])
        weights = self._paths.columns(0 * self._white[:1], self._local(record, times))
        errors = self._spline_factor(record, times, weights)
        errors[:, : len(self._solution.level_loadings)] += self._solution.level_loadings
        wander = np.sum(weights * self._solution.path_means(record, times))
        return self._level + wander, float(np.linalg.norm(errors))

    def _path_root(self, record: int, time: int) -> Array:
        """R (path, path) such that R·Rᴴ is the covariance of g(time)."""
        paths = len(self._paths)
        factor = self._spline_factor(record, np.full(paths, time), np.eye(paths))
        return root_of(factor @ factor.conj().T)

    def _fixed_factor(self) -> Array:
        return np.hstack([self._unseen, np.diag(self._unfitted)[:, self._unfitted > 0]])

    def _means_along_records(self, along: Array) -> Array:
        records = np.searchsorted(self._firsts, along, "right") - 1
        return np.concatenate(
            [self.tap_means(k, along[records == k] - self._firsts[k]) for k in np.unique(records)]
        )

    def _with_phase(self, values: Array, record: int, times: Array) -> Array:
        if self._phase is None:
            return values
        return values * np.exp(1j * self._phase[self._firsts[record] + times, None])

    def _columns(self, padded: PaddedInput, times: Array) -> Array:
        return self._paths.columns(
            self._with_phase(padded.rows(times), padded.record, times),
            self._local(padded.record, times),
        )

    def _shared_part(self, record: int, times: Array, columns: Array) -> Array:
        """How columns·g(times) depends on the standard normals behind μ and the offset."""
        first, weights = self._solution.knots.locate(record, times)
        loadings = self._solution.loadings
        parts = [np.einsum("tk,tkc->tc", columns, loadings[first + a]) for a in range(SPAN)]
        return np.einsum("ta,atc->tc", weights, parts)

    def _spline_factor(self, record: int, times: Array, columns: Array) -> Array:
        """R such that R·Rᴴ is the covariance of columns·g(times)."""
        solution = self._solution
        knots, paths = solution.coefficients.shape
        require_room(len(times), knots * paths, "Track a shorter record.")
        first, weights = solution.knots.locate(record, times)
        design = np.zeros((len(times), knots, paths), np.result_type(columns, solution.factor))
        for a in range(SPAN):
            design[np.arange(len(times)), first + a] = weights[:, [a]] * columns
        moving = banded.solve(solution.factor, design.reshape(len(times), -1).conj().T).conj().T
        return np.hstack([self._shared_part(record, times, columns), moving])
