"""The posterior of a time-invariant response."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, signal

from tapwise.core.arrays import Array, batches
from tapwise.core.channel import Channel, Probe, require_room
from tapwise.core.quantities import Estimate, FrequencyResponse, band_quantiles, standard_normal
from tapwise.core.signals import whole_number
from tapwise.errors import TapwiseError


class Posterior(Channel):
    """A Gaussian over taps. `tapwise.fit` and `tapwise.load` make these."""

    def __repr__(self) -> str:
        outputs, inputs, _ = self._data.h_mean.shape
        return f"<Posterior: {outputs} by {inputs}, lags {self.lags[0]} to {self.lags[-1]}>"

    def draw(self, count: int, *, seed: int | np.random.Generator | None = None) -> Array:
        """Responses drawn from the posterior: (count, [output,] [input,] lag)."""
        return self._labelled(self._draws(count, seed), "draw")

    def step_response(self) -> Estimate:
        """The response to a unit step at lag 0, shaped like `mean`."""
        outputs, inputs, taps = self._data.h_mean.shape
        covariance = self._data.h_covariance.values.reshape(outputs, inputs, taps, inputs, taps)
        sums = np.einsum("oikil->oikl", covariance).cumsum(2).cumsum(3)
        std = np.sqrt(np.einsum("oikk->oik", sums).real.clip(min=0))
        mean = self._data.h_mean.values.cumsum(2)
        return Estimate(self._labelled(mean), lambda: self._labelled(std))

    def frequency_response(
        self,
        frequency: Any = None,
        *,
        level: float = 0.95,
        draws: int = 500,
        seed: int | np.random.Generator | None = 0,
    ) -> FrequencyResponse:
        """H(f) = Σ h[lag]·e^(-2πi·f·lag / rate), with pointwise bands from `draws` responses."""
        quantiles, rate = band_quantiles(level), self._sample_rate
        if frequency is None:
            lowest = -0.5 if np.iscomplexobj(self._data.h_mean) else 0.0
            frequency = rate * np.linspace(lowest, 0.5, max(257, 2 * len(self.lags) + 1))
        frequency = np.atleast_1d(np.asarray(frequency, float))
        require_room(len(frequency), max(len(self.lags), draws), "Ask for fewer frequencies.")
        transform = np.exp(-2j * np.pi * np.outer(self.lags, frequency / rate))
        mean, drawn = self._data.h_mean.values @ transform, self._draws(draws, seed) @ transform
        phase = np.unwrap(np.angle(mean))
        phase_band = phase + np.quantile(np.angle(drawn * mean.conj()), quantiles, axis=0)
        return FrequencyResponse(
            frequency,
            self._labelled(mean),
            self._labelled(np.quantile(np.abs(drawn), quantiles, axis=0), "bound"),
            self._labelled(phase),
            self._labelled(phase_band, "bound"),
        )

    def to_scipy(self, *, output: int = 0, input: int = 0) -> signal.dlti:
        """One channel's mean response as a `scipy.signal.dlti`, without the offset."""
        self._check_index("output", output)
        self._check_index("input", input)
        if self.lags[0] < 0:
            raise TapwiseError("A scipy.signal system is causal. Fit again with first_lag=0.")
        # SciPy drops leading coefficients below 1e-14, whatever the units; setting them avoids it.
        system = signal.dlti([1.0], np.eye(1, self.lags[-1] + 1)[0], dt=1 / self._sample_rate)
        system.num = self._data.h_mean.values[output, input].copy()
        return system

    def _labelled(self, values: Array, *leading: str) -> Array:
        return self._shaped(xr.DataArray(values, dims=(*leading, "output", "input", "last")))

    @cached_property
    def _roots(self) -> Array:
        """R (output, tap, tap) with R·Rᴴ the covariance, which may be singular."""
        roots = []
        for covariance in self._data.h_covariance.values:
            scale = np.sqrt(covariance.diagonal().real.clip(min=1e-300))
            powers, basis = linalg.eigh(covariance / np.outer(scale, scale))
            # The symmetric root, unlike the eigenvectors, changes smoothly with the covariance.
            roots.append(scale[:, None] * (basis * np.sqrt(powers.clip(min=0))) @ basis.conj().T)
        return np.array(roots)

    def _draws(self, count: int, seed: int | np.random.Generator | None) -> Array:
        mean = self._data.h_mean.values
        require_room(whole_number(count, "count", 1), mean.size, "Ask for fewer draws.")
        noise = standard_normal(np.random.default_rng(seed), (*self._roots.shape[:2], count), mean)
        return mean + np.moveaxis(self._roots @ noise, 2, 0).reshape(count, *mean.shape)

    def _output_mean(self, probe: Probe, output: int) -> Array:
        start = probe.lead - probe.lags[0]
        parts = (
            signal.oaconvolve(values, h)[start : start + probe.length]
            for values, h in zip(probe.values, self._data.h_mean.values[output], strict=True)
        )
        return sum(parts) + self._data.output_level.values[output]

    def _output_variance(self, probe: Probe, output: int) -> Array:
        covariance = self._data.h_covariance.values[output]
        variance = np.full(probe.length, self._data.output_level_std.values[output] ** 2)
        for times in batches(probe.length, len(covariance)):
            rows = probe.rows(times)
            variance[times] += np.sum((rows @ covariance) * rows.conj(), axis=1).real
        return variance

    def _output_factor(self, probe: Probe, output: int) -> Array:
        require_room(probe.length, len(self._roots[output]), "Use a shorter input.")
        level = np.full(probe.length, self._data.output_level_std.values[output])
        return np.column_stack([probe.rows(np.arange(probe.length)) @ self._roots[output], level])

    def _tap_means(self, probe: Probe, output: int, times: Array) -> Array:
        return np.tile(self._data.h_mean.values[output].ravel(), (len(times), 1))

    def _tap_covariance(self, probe: Probe, output: int, time: int) -> Array:
        return self._data.h_covariance.values[output]
