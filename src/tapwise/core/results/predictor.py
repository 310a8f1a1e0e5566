"""From a user's input to a predicted output: what posteriors and a channel's law share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft, signal

from tapwise.core.align.carrier import Carrier
from tapwise.core.constants import MOST_WORKING_VALUES, RARE_SHARE
from tapwise.core.numerics.arrays import Array, batches, effective_count
from tapwise.core.numerics.gram import Lagged, usable_rows
from tapwise.core.records.resampling import resampled
from tapwise.core.records.signals import opening_level, signature
from tapwise.core.records.timing.indexes import gridded_input
from tapwise.core.results.posterior_dataset import with_carrier, with_drift
from tapwise.core.results.quantities import Estimate
from tapwise.errors import TapwiseError

WEAKEST_CORRELATION = 0.2


class PaddedInput(NamedTuple):
    """An input record (input, time) about its level, padded so that every lag exists.

    `known` is false at gaps and outside the record. Sample n of the record is at `n + lead`.
    `fitted_as` is the number of the fitted record that this one repeats or carries on, if any.
    `given` are the samples that the user's rows stand for, which differ if an index has gaps.
    """

    values: Array
    known: Array
    lead: int
    length: int
    lags: range
    record: int
    fitted_as: int | None
    given: Array | slice

    def rows(self, times: Array) -> Array:
        """Regression rows (time, input · lag)."""
        return np.hstack(
            [Lagged(values, self.lags).at(times + self.lead) for values in self.values]
        )

    def convolved(self, taps: Array) -> Array:
        """The output (time, ...) of the responses `taps` (input · lag, ...)."""
        start = self.lead - self.lags[0]
        responses = taps.reshape(len(self.values), len(self.lags), -1)
        total = np.asarray(
            sum(map(partial(signal.oaconvolve, axes=0), self.values[..., None], responses))
        )
        return total[start : start + self.length].reshape(-1, *taps.shape[1:])


def _fill_unknown(values: Array, known: Array, autocovariance: Array) -> None:
    """Set each unknown input sample to its regression on the nearest known one."""
    present, missing = np.flatnonzero(known), np.flatnonzero(~known)
    if not len(present) or autocovariance[0] == 0:
        return
    correlation = np.append(autocovariance / autocovariance[0], 0)
    correlation[np.abs(correlation) < WEAKEST_CORRELATION] = 0
    after = np.searchsorted(present, missing)
    left, right = present.take(after - 1, mode="clip"), present.take(after, mode="clip")
    nearest = np.where(missing - left <= right - missing, left, right)
    weights = correlation.take(np.abs(missing - nearest), mode="clip")
    values[missing] = np.where(missing > nearest, weights, weights.conj()) * values[nearest]


def _moves_rarely(array: Array) -> bool:
    """Whether it is a test of steps or hits, which begins from a steady state."""
    changes = np.nansum(np.abs(np.diff(array, axis=0)) ** 2, axis=1)
    return effective_count(changes) <= max(RARE_SHARE * len(array), 4)


class Predictor(ABC):
    """Arrays lack the `output` axis if `y` was a vector, and the `input` axis if `u` was."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._data = dataset if "drift_ppm" in dataset else with_drift(dataset, 0.0, 0.0)
        if "carrier_offset" not in dataset:
            self._data = with_carrier(self._data, Carrier(), dataset.attrs.get("sample_rate"))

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
            predicted from the nearest one, which widens `std`.
        noise : bool
            Whether `std` includes the measurement noise.

        Returns
        -------
        Estimate
            `mean` and `std` in output units, as long as `u` and shaped like the fitted `y`.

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
        padded_inputs: list[PaddedInput],
        is_list: bool,
        quantity: Callable[[PaddedInput, int], Array],
    ) -> Any:
        """A `quantity` over time, for each record and output, shaped like `y`."""
        outputs = range(self._data.sizes["output"])
        results = [
            np.column_stack([quantity(p, k) for k in outputs])[p.given] for p in padded_inputs
        ]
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
        (records, given), inputs = gridded_input(u), self._data.sizes["input"]
        if len(records.names) != inputs:
            raise TapwiseError(
                f"The posterior has {inputs} input channels and u has {len(records.names)}. "
                "Give the same inputs, as (time, channels)."
            )
        lags = range(int(self.lags[0]), int(self.lags[-1]) + 1)
        lead, trail = max(lags[-1], 0), max(-lags[0], 0)
        padded_inputs = []
        for number, array in enumerate(records.arrays):
            before = self._data.attrs.get("input_before")
            fitted_as = self._fitted_record_number(array)
            if drift := float(self._data.drift_ppm):
                array = resampled(array, 1 / (1 + 1e-6 * drift), len(array))
            values = np.pad(array.T, ((0, 0), (lead, trail)), constant_values=np.nan)
            values = values.astype(np.result_type(values, self._data.input_level), copy=False)
            if self._data.attrs["at_rest"] or (before == "zero" and fitted_as is not None):
                values[:, :lead] = 0
            elif before == "held" and (fitted_as is not None or _moves_rarely(array)):
                values[:, :lead] = np.array(list(map(opening_level, array.T)))[:, None]
            elif before == "level":
                values[:, :lead] = self._data.input_level.values[:, None]
            known = ~np.isnan(values)
            values = np.where(known, values - self._data.input_level.values[:, None], 0)
            for channel in zip(values, known, self._data.input_autocovariance.values, strict=True):
                _fill_unknown(*channel)
            padded_inputs.append(
                PaddedInput(values, known, lead, len(array), lags, number, fitted_as, given[number])
            )
        return padded_inputs, records.is_list

    def _fitted_record_number(self, array: Array) -> int | None:
        if "record_signature" not in self._data:
            return None
        fitted = zip(
            self._data.record_length.values, self._data.record_signature.values, strict=True
        )
        matches = [
            k
            for k, (length, checksum) in enumerate(fitted)
            if signature(array[:length]) == checksum
        ]
        return matches[0] if len(matches) == 1 else None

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
        """For a fixed response far longer than the input's memory, which then only colours it."""
        h = self._data.h_mean.values[output, index]
        autocovariance, size = self._data.input_autocovariance.values[index], 2 * len(h)
        autocovariance = autocovariance * (1 - np.arange(len(h)) / len(h))
        spectrum = (2 * fft.fft(autocovariance, size) - autocovariance[0]).real.clip(min=0)
        energy = np.abs(fft.ifft(fft.fft(h, size) * np.sqrt(spectrum))) ** 2
        # The colouring also spreads a little to both sides of the taps.
        beyond = np.array_split(energy[len(h) :], 2)
        energy[[len(h) - 1, 0]] += [half.sum() for half in beyond]
        start = padded.lead - padded.lags[0]
        summed = signal.oaconvolve(1.0 * ~padded.known[index], energy[: len(h)])
        return summed[start : start + padded.length]
