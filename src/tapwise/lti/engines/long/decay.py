"""The prior variance of one input's tiles, and its tuning.

    log p[j, k] = level[k] - rate[k] · (frames since the onset) + envelope[j]

So each frequency k decays at its own rate. The envelope, which all frequencies share, holds what a
decay lacks: the silence before the onset, the direct sound, and echoes. The level, the logarithm of
the rate and the envelope are random walks with heavy tails: smooth, unless the data want a jump.
Where the input is silent they carry on from their neighbours.

Each tile has an estimate z that owes nothing to its own prior, with a noise variance s. Then z is
N(0, p + s), and damped Newton steps maximise that likelihood.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage
from scipy.special import chdtri

from tapwise.core.constants import CLEAR_Z
from tapwise.core.numerics.arrays import Array
from tapwise.lti.engines.long.settings import SETTINGS


@dataclass(frozen=True)
class Decay:
    """`onset` is a frame number."""

    onset: int
    level: Array
    log_rate: Array
    envelope: Array

    @classmethod
    def guessed(cls, squares: Array, noise: Array, onset: int) -> "Decay":
        """A first guess of the decay, from z² and s, each (frame number, frequency)."""
        excess = np.sum(np.log1p(squares / noise) - 0.6, axis=1).clip(min=0)[onset:] + 1e-9
        duration = 1 + 3 * np.arange(len(excess)) @ excess**2 / (excess @ excess)
        early = slice(onset, onset + 1 + int(duration / 8))
        weights = 1 / (noise[early] + squares[early].max())

        def pooled(values: Array) -> Array:
            return ndimage.gaussian_filter1d(values.sum(0), 2.0) + 1e-3 * values.sum(0).mean()

        level = np.log(pooled(weights * squares[early]) / pooled(weights) + 1e-30)
        rate = np.log1p(np.mean(squares[early] / noise[early])).clip(min=1) / duration
        envelope = SETTINGS.early_envelope * (np.arange(len(squares)) < onset)
        return cls(onset, level, np.full_like(level, np.log(rate)), envelope)

    def resized(self, frames: int) -> "Decay":
        added = max(frames - len(self.envelope), 0)
        return replace(self, envelope=np.pad(self.envelope, (0, added), "edge")[:frames])

    @cached_property
    def _fall(self) -> Array:
        ages = (np.arange(len(self.envelope)) - self.onset).clip(min=0)
        return np.outer(ages, np.exp(self.log_rate)).clip(max=SETTINGS.longest_fall)

    def variances(self) -> Array:
        logs = self.level - self._fall + self.envelope[:, None]
        return np.exp(logs.clip(min=logs.max() - SETTINGS.deepest))

    def tuned(self, squares: Array, noise: Array, steps: int) -> "Decay":
        decay = self._with_echoes(squares, noise)
        for _ in range(steps):
            decay = decay._with_better_envelope(squares, noise)._with_better_rates(squares, noise)
        return decay

    def _with_echoes(self, squares: Array, noise: Array) -> "Decay":
        """Raised where a frame stands out but has no prior to speak of, and so gives no slope."""
        prior = self.variances()
        excess = np.mean(squares / (prior + noise), axis=1) - 1
        stands_out = excess > CLEAR_Z * np.sqrt(2 / prior.shape[1])
        ratio = stands_out * excess / np.mean(prior / (prior + noise), axis=1)
        return replace(self, envelope=self.envelope + np.log(ratio.clip(min=1)))

    def _derivatives(self, squares: Array, noise: Array) -> tuple[Array, Array]:
        """The log likelihood's slope in each log p, and a positive stand-in for its curvature."""
        prior = self.variances()
        total = prior + noise
        share, surprise = prior / total, squares / total
        return share * (surprise - 1) / 2, share**2 * (1 + surprise) / 4

    def _with_better_envelope(self, squares: Array, noise: Array) -> "Decay":
        slope, curvature = (derivative.sum(1) for derivative in self._derivatives(squares, noise))
        distance = np.abs(np.arange(len(slope) - 1) + 0.5 - self.onset)
        pull, diagonal, beside = _walk(self.envelope, SETTINGS.envelope_walk / distance)
        bands = np.array([curvature + diagonal + SETTINGS.damping, beside])
        step = linalg.solveh_banded(bands, slope + pull, lower=True)
        return replace(
            self, envelope=self.envelope + step.clip(-SETTINGS.largest_step, SETTINGS.largest_step)
        )

    def _with_better_rates(self, squares: Array, noise: Array) -> "Decay":
        """Levels and rates move together. Interleaved, their equations are banded."""
        slope, curvature = self._derivatives(squares, noise)
        fall = self._fall * (self._fall < SETTINGS.longest_fall)
        spacing = 1 / np.arange(1, len(self.level))
        level_pull, level_diagonal, level_beside = _walk(self.level, SETTINGS.level_walk * spacing)
        rate_pull, rate_diagonal, rate_beside = _walk(self.log_rate, SETTINGS.rate_walk * spacing)
        coupling = curvature * fall
        bands = np.zeros((3, len(self.level), 2))
        bands[0, :, 0] = curvature.sum(0) + level_diagonal + SETTINGS.damping * spacing[-1]
        bands[0, :, 1] = np.sum(coupling * fall, 0) + rate_diagonal + SETTINGS.damping * spacing[-1]
        bands[1, :, 0] = -coupling.sum(0)
        bands[2] = np.column_stack([level_beside, rate_beside])
        slopes = np.column_stack([slope.sum(0) + level_pull, rate_pull - np.sum(slope * fall, 0)])
        step = linalg.solveh_banded(bands.reshape(3, -1), slopes.ravel(), lower=True).reshape(-1, 2)
        step /= np.max(np.abs(step) * [1, 3] / SETTINGS.largest_step, axis=1, keepdims=True).clip(
            min=1
        )
        log_rate = (self.log_rate + step[:, 1]).clip(-np.log(len(self.envelope)), 2.0)
        return replace(self, level=self.level + step[:, 0], log_rate=log_rate)


def with_local_excess(prior: Array, squares: Array, noise: Array) -> Array:
    """`prior`, raised wherever a patch of tiles holds clearly more than it and the noise allow.

    One mode may ring on far longer than the rest of its band.
    """
    highest = prior.max(0)
    for patch in SETTINGS.patches:
        total, tiles = prior + noise, patch[0] * patch[1]
        surprise = ndimage.uniform_filter(squares / total, patch, mode="constant")
        is_clear = (
            surprise
            > SETTINGS.noise_doubt * chdtri(tiles, SETTINGS.false_alarm / prior.size) / tiles
        )
        if is_clear.any():
            excess = ndimage.maximum_filter(is_clear, patch) * (surprise - 1).clip(min=0) * total
            prior = np.minimum(
                prior + np.minimum(excess, ndimage.maximum_filter(squares, patch)), highest
            )
    return prior


def _walk(values: Array, variances: Array) -> tuple[Array, Array, Array]:
    """The slope of a random walk's log density, and two diagonals of its reweighted precision."""
    steps = np.diff(values)
    weights = np.pad(
        (SETTINGS.tail_degrees + 1) / (SETTINGS.tail_degrees * variances + steps**2), 1
    )
    return np.diff(weights * np.pad(steps, 1)), weights[1:] + weights[:-1], -weights[1:]
