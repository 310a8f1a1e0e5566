"""From a user's input to a predicted output: what posteriors and a channel's law share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft, signal

from tapwise.core.constants import MOST_WORKING_VALUES
from tapwise.core.numerics.arrays import Array, batches
from tapwise.core.numerics.gram import Lagged, usable_rows
from tapwise.core.results.inputs import PaddedInput, lags_of, padded_inputs
from tapwise.core.results.quantities import Estimate


class Predictor(ABC):
    """Arrays lack the `output` axis if `y` was a vector, and the `input` axis if `u` was."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._data = dataset

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(self._outline())}>"

    def _outline(self) -> list[str]:
        sizes = self._data.sizes
        return [f"{sizes['output']} by {sizes['input']}", f"lags {self.lags[0]} to {self.lags[-1]}"]

    @abstractmethod
    def _output_mean(self, padded: PaddedInput, output: int) -> Array: ...

    @abstractmethod
    def _output_variance(self, padded: PaddedInput, output: int) -> Array: ...

    @abstractmethod
    def _tap_means(self, padded: PaddedInput, output: int, times: Array) -> Array:
        """(time, input · lag)."""

    @property
    def lags(self) -> Array:
        """The lag of each tap, in samples, such that y[n] = Σ h[lag] · u[n - lag].

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> tapwise.fit(u, y, taps=5, first_lag=-1).lags
        array([-1,  0,  1,  2,  3])
        """
        return self._data.lag.values.copy()

    def predict(self, u: Any, *, noise: bool = False) -> Estimate:
        """Simulate the output from an input alone.

        The mean is Σ μₖ[n]·u[n-k], and the variance is uₙᵀ·Σ[n]·uₙ*, where μ and Σ are the taps'
        mean and covariance. If the clocks differed, the result is on the output's. A carrier
        offset turns it from the input's first sample on, as it did in the fitted record.

        Parameters
        ----------
        u : array_like, shape (time,) or (time, input)
            An input, or a list of them. Samples that are missing or outside the record are
            predicted from the nearest one, which widens `std`. Named columns are matched to the
            fitted inputs by name.
        noise : bool
            Whether `std` includes the measurement noise.

        Returns
        -------
        Estimate
            `mean` and `std` in output units, as long as `u` and shaped like the fitted `y`.

        Warns
        -----
        TapwiseWarning
            If the columns have other names than the fitted ones, or a time index has another step.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> predicted = posterior.predict(np.ones(10))
        >>> print(predicted.mean[-1].round(2), predicted.std.shape)
        1.5 (10,)
        """
        gather = partial(self._gathered, *self._padded_inputs(u))

        def std(padded: PaddedInput, output: int) -> Array:
            variance = self._output_variance(padded, output) + self._gap_variance(padded, output)
            return np.sqrt(variance.clip(min=0) + noise * self._data.noise_std.values[output] ** 2)

        return Estimate(gather(self._received_mean), lambda: gather(std))

    def _received_mean(self, padded: PaddedInput, output: int) -> Array:
        return self._output_mean(padded, output)

    @property
    def _sample_rate(self) -> float:
        return float(self._data.attrs.get("sample_rate", 1.0))

    def _gathered(
        self,
        inputs: list[PaddedInput],
        is_list: bool,
        quantity: Callable[[PaddedInput, int], Array],
    ) -> Any:
        """A `quantity` over time, for each record and output, shaped like `y`."""
        outputs = range(self._data.sizes["output"])
        results = [np.column_stack([quantity(p, k) for k in outputs])[p.given] for p in inputs]
        if self._data.attrs["output_is_vector"]:
            results = [result[:, 0] for result in results]
        return results if is_list else results[0]

    def _shaped(self, array: xr.DataArray) -> Any:
        bare = {
            axis: 0
            for axis in ("output", "input")
            if axis in array.dims and self._data.attrs[f"{axis}_is_vector"]
        }
        return array.isel(bare).values.copy()[()]

    def _padded_inputs(self, u: Any) -> tuple[list[PaddedInput], bool]:
        return padded_inputs(self._data, u, self._reach)

    @property
    def _reach(self) -> range:
        """The lags at which the input can move the output."""
        return lags_of(self._data)

    def _gap_variance(self, padded: PaddedInput, output: int) -> Array:
        """What unknown input samples, distributed like the fitted input, add to the variance."""
        variance, taps = np.zeros(padded.length), len(padded.lags)
        size = fft.next_fast_len(2 * taps)
        for index, known in enumerate(padded.known):
            complete = usable_rows(known, padded.lags)[padded.lead :][: padded.length]
            affected = np.flatnonzero(~complete)
            if len(affected) * taps > MOST_WORKING_VALUES and "time" not in self._data.dims:
                variance += self._long_gap_variance(padded, output, index) * ~complete
                continue
            # hᵀ·C·h* for the Toeplitz covariance C is Σ |H(f)|²·S(f), with S the input's spectrum.
            autocovariance = self._data.input_autocovariance.values[index]
            spectrum = (2 * fft.fft(autocovariance, size) - autocovariance[0]).real / size
            for batch in batches(len(affected), size * len(padded.known)):
                times = affected[batch]
                h = self._tap_means(padded, output, times)[:, index * taps :][:, :taps]
                h = h * Lagged(~known, padded.lags).at(times + padded.lead)
                variance[times] += np.abs(fft.fft(h, size)) ** 2 @ spectrum
        return variance

    def _long_gap_variance(self, padded: PaddedInput, output: int, index: int) -> Array:
        """`_gap_variance` in one convolution, for fixed taps that outlast the input's memory."""
        h = self._tap_means(padded, output, np.zeros(1)).reshape(-1, len(padded.lags))[index]
        autocovariance, size = self._data.input_autocovariance.values[index], 2 * len(h)
        autocovariance = autocovariance * (1 - np.arange(len(autocovariance)) / len(h))
        spectrum = (2 * fft.fft(autocovariance, size) - autocovariance[0]).real.clip(min=0)
        energy = np.abs(fft.ifft(fft.fft(h, size) * np.sqrt(spectrum))) ** 2
        # The colouring also spreads a little to both sides of the taps.
        beyond = np.array_split(energy[len(h) :], 2)
        energy[[len(h) - 1, 0]] += [half.sum() for half in beyond]
        start = padded.lead - padded.lags[0]
        summed = signal.oaconvolve(1.0 * ~padded.known[index], energy[: len(h)])
        return summed[start : start + padded.length]
