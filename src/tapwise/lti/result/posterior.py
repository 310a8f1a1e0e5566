"""The posterior of a time-invariant response."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import signal

from tapwise.core.constants import USUAL_LAGS
from tapwise.core.numerics.arrays import Array, batches
from tapwise.core.records.signals import whole_number
from tapwise.core.results import stored_form
from tapwise.core.results.base_posterior import LARGEST_MATRIX, BasePosterior, require_room
from tapwise.core.results.posterior_dataset import described
from tapwise.core.results.predictor import PaddedInput
from tapwise.core.results.quantities import Estimate, FrequencyResponse, band_quantiles
from tapwise.errors import TapwiseError
from tapwise.lti.result.covariance import covariance_of
from tapwise.lti.result.frequency import even_grid, spectra_at
from tapwise.lti.result.state_space import to_control
from tapwise.lti.result.variables import MODE_VARIABLES, MOST_DENSE_STORED_TAPS

if TYPE_CHECKING:
    import control

MOST_LAGS_SUMMED_DIRECTLY = 512
LARGEST_STORED_COVARIANCE = 2**22  # values, where a factor says the same in less


class Posterior(BasePosterior):
    """A fixed impulse response with its uncertainty. `tapwise.fit` and `tapwise.load` make these.

    The taps are Gaussian. Arrays have the axes (output, input, lag), but lack `output` if `y` was
    one-dimensional, and `input` if `u` was.

    Examples
    --------
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
    >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
    >>> posterior = tapwise.fit(u, y, taps=4)
    >>> posterior
    <Posterior: 1 by 1, lags 0 to 3>
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._covariance = covariance_of(dataset)
        if "gain" not in dataset:  # as in format 1, whose responses are finite
            std = self._covariance.step_std(dataset.sizes["input"])[..., -1]
            gains = {"gain": dataset.h_mean.values.sum(2), "gain_std": std}
            dataset = dataset.assign(
                {
                    name: (("output", "input"), values, described(name))
                    for name, values in gains.items()
                }
            )
        super().__init__(dataset)

    @property
    def gain(self) -> Estimate:
        """The steady-state gain, as an `Estimate` in output units per input unit.

        Its `mean` and `std` have the shape ([output,] [input]). Both are infinite for an
        integrator, whose last tap is then its rate per sample.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> print(posterior.gain.mean.round(2))
        1.5
        """
        return Estimate(self._shaped(self._data.gain), lambda: self._shaped(self._data.gain_std))

    def modes(self) -> xr.Dataset:
        """The natural frequency, damping ratio and time constant of each mode.

        For a continuous pole s they are |s| / 2π, -Re s / |s| and -1 / Re s. A first-order
        (non-oscillating) mode is reported with a damping ratio of 1.

        Returns
        -------
        xarray.Dataset
            `frequency`, `damping` and `time_constant`, each with a `_std`, over ([output,] mode).
            They are in Hz and seconds if the sample rate is known, and otherwise count samples.
            The lowest frequency comes first. It is empty if taps explain the data better than
            modes, and NaN fills up an output that has fewer modes than another.

        Examples
        --------
        >>> from scipy.signal import lfilter
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = lfilter([0, 0.2], [1, -np.exp(-1 / 10)], u) + 0.001 * noise
        >>> tapwise.fit(u, y, sample_rate=5).modes().time_constant.values.round(2)
        array([2.])
        """
        rate, is_timed = self._sample_rate, "sample_rate" in self._data.attrs
        units = {
            "frequency": (rate, "Hz" if is_timed else "cycles / sample"),
            "damping": (1.0, "1"),
            "time_constant": (1 / rate, "s" if is_timed else "samples"),
        }
        modes = xr.Dataset(coords={"output": self._data.output})
        none = np.zeros((self._data.sizes["output"], 0))
        for name in MODE_VARIABLES:
            factor, unit = units[name.removesuffix("_std")]
            values = np.asarray(self._data.get(f"mode_{name}", none))
            modes[name] = ("output", "mode"), factor * values, {"units": unit}
        return modes.isel(output=0) if self._data.attrs["output_is_vector"] else modes

    def to_control(self) -> "control.StateSpace":
        """The response as a python-control system, without the output's constant level.

        Returns
        -------
        control.StateSpace
            Discrete in time. It is the best low-order model if that lies within the bands, and
            otherwise the mean taps.

        Examples
        --------
        >>> from scipy.signal import lfilter
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = lfilter([0, 0.2], [1, -np.exp(-1 / 10)], u) + 0.001 * noise
        >>> tapwise.fit(u, y).to_control().nstates
        1
        """
        return to_control(self._data)

    def to_dataset(self) -> xr.Dataset:
        return self._with_covariance(LARGEST_MATRIX)

    def save(self, path: str | os.PathLike[str]) -> None:
        stored_form.write(stored(self), path)

    def _with_covariance(self, most_values: int) -> xr.Dataset:
        if "h_factor" not in self._data:
            return self._data.copy()
        outputs, taps, _ = self._data.h_factor.shape
        dataset = self._data.drop_vars("h_covariance", errors="ignore")
        if self._covariance.is_long:  # as many taps as a kernel would have had
            most_taps = (
                MOST_DENSE_STORED_TAPS if self._data.attrs["taps_were_given"] else USUAL_LAGS
            )
            most_values = min(outputs * most_taps**2, LARGEST_MATRIX)
        if outputs * taps**2 > most_values:
            return dataset
        values = np.array([self._covariance.dense(output) for output in range(outputs)])
        attrs = described("h_covariance")
        return dataset.assign(h_covariance=(("output", "tap", "other_tap"), values, attrs))

    def draw(self, count: int, *, seed: int | np.random.Generator | None = None) -> Array:
        """Draw responses from the posterior.

        Parameters
        ----------
        count : int
            How many.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        ndarray, shape (count, [output,] [input,] lag)
            In the units of `mean`.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> posterior.draw(100, seed=0).shape
        (100, 4)
        """
        return self._labelled(self._draws(count, seed), "draw")

    def step_response(self) -> Estimate:
        """The response to a unit step at lag 0, as an `Estimate` in the shape and units of `mean`.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> posterior.step_response().mean[1:].round(2)
        array([1. , 1.5, 1.5])
        """
        mean = self._data.h_mean.values.cumsum(2)
        return Estimate(
            self._labelled(mean), lambda: self._labelled(self._covariance.step_std(mean.shape[1]))
        )

    def frequency_response(
        self,
        frequency: Any = None,
        *,
        level: float = 0.95,
        draws: int = 500,
        seed: int | np.random.Generator | None = 0,
    ) -> FrequencyResponse:
        """The transfer function H(f) = Σ h[lag]·e^(-2πi·f·lag / rate), with pointwise bands.

        Parameters
        ----------
        frequency : array_like, optional
            In Hz, or in cycles per sample if the sample rate is not known. By default, an even
            grid up to the Nyquist frequency.
        level : float
            The probability that a band holds the truth.
        draws : int
            Posterior draws behind the bands. A long response's bands need none.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        FrequencyResponse

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> abs(posterior.frequency_response([0, 0.5]).mean).round(2)
        array([1.5, 0.5])
        """
        quantiles, rate, covariance = band_quantiles(level), self._sample_rate, self._covariance
        responses = self._data.h_mean.values[None]
        if not covariance.is_long:
            responses = np.concatenate([responses, self._draws(draws, seed)])
        if frequency is None:
            cycles, spectra = even_grid(responses, self.lags)
            frequency = cycles * rate
        else:
            frequency = np.atleast_1d(np.asarray(frequency, float))
            cycles = frequency / rate
            spectra = spectra_at(responses, self.lags, cycles)
        if self._integrates.any():  # the last tap goes on for ever: a geometric series
            turn = np.exp(-2j * np.pi * np.where(cycles == 0, 1e-12, cycles))
            # The same output's other inputs end in a faint rate. Cut off, it would cause ripples.
            is_beside = np.any(self._integrates[..., None], 1, keepdims=True) & (cycles != 0)
            tails = responses[..., -1:] * (self._integrates[..., None] | is_beside)
            spectra = spectra + tails * turn ** (self.lags[-1] + 1) / (1 - turn)
        mean = spectra[0]
        magnitudes, turns = covariance.spectrum_bands(spectra, cycles, quantiles)
        # A late first lag turns the phase by more than half a cycle from one frequency to the next.
        delay = -2 * np.pi * cycles * self.lags[0]
        phase = np.unwrap(np.angle(mean * np.exp(-1j * delay))) + delay
        phase += np.angle(mean[..., :1]) - phase[..., :1]
        return FrequencyResponse(
            frequency,
            self._labelled(mean),
            self._labelled(magnitudes, "bound"),
            self._labelled(phase),
            self._labelled(phase + turns, "bound"),
        )

    def to_scipy(self, *, output: int = 0, input: int = 0) -> signal.dlti:
        """One channel's mean response as a `scipy.signal.dlti`, without the output's level.

        Parameters
        ----------
        output, input : int
            Which channel, counting from 0.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> posterior.to_scipy().num[1:3].round(2)
        array([1. , 0.5])
        """
        self._check_index("output", output)
        self._check_index("input", input)
        if self.lags[0] < 0:
            raise TapwiseError("A scipy.signal system is causal. Fit again with first_lag=0.")
        # SciPy drops leading coefficients below 1e-14, whatever the units; setting them avoids it.
        system = signal.dlti([1.0], np.eye(1, self.lags[-1] + 1)[0], dt=1 / self._sample_rate)
        system.num = self._data.h_mean.values[output, input].copy()
        return system

    @cached_property
    def _integrates(self) -> Array:
        return np.isinf(self._data.gain_std.values)

    def _labelled(self, values: Array, *leading: str) -> Array:
        return self._shaped(xr.DataArray(values, dims=(*leading, "output", "input", "last")))

    def _draws(self, count: int, seed: int | np.random.Generator | None) -> Array:
        mean, rng = self._data.h_mean.values, np.random.default_rng(seed)
        require_room(whole_number(count, "count", 1), mean.size, "Ask for fewer draws.")
        errors = [self._covariance.errors(output, count, rng) for output in range(len(mean))]
        return mean + np.moveaxis(np.array(errors), 2, 0).reshape(count, *mean.shape)

    def _respond(self, padded: PaddedInput, output: int, taps: Array) -> Array:
        """The output (time, any) of the responses `taps` (input · lag, any)."""
        total, start = padded.convolved(taps), padded.lead - padded.lags[0]
        last_taps = taps.reshape(len(padded.values), len(padded.lags), -1)[:, -1]
        for source in np.flatnonzero(self._integrates[output]):  # its last tap goes on for ever
            older = np.pad(np.cumsum(padded.values[source]), (len(padded.lags), 0))
            total += np.outer(older[start : start + padded.length], last_taps[source])
        return total

    def _baseline(self, padded: PaddedInput, output: int) -> tuple[Array, Array]:
        """Its mean and deviation (time): as fitted over a fitted record, or as it was left."""
        fitted, time = self._data.isel(output=output), np.arange(padded.length)
        mean, std = (
            np.full(padded.length, fitted[f"output_level{end}"].item()) for end in ("", "_std")
        )
        integrates = self._integrates[output].any()
        if padded.fitted_as is not None:
            fitted = fitted.isel(record=padded.fitted_as)
            length = int(fitted.record_length)
            shown = time if integrates or self._data.sizes["record"] > 1 else time[:length]
            ramp = 0 if integrates else shown.clip(max=length) - length / 2
            mean[shown] = fitted.record_level.item() + fitted.trend.item() * ramp
            std[shown] = fitted.record_level_std.item()
        return mean + fitted.trend.item() * time if integrates else mean, std

    def _output_mean(self, padded: PaddedInput, output: int) -> Array:
        taps = self._data.h_mean.values[output].reshape(-1, 1)
        return self._respond(padded, output, taps)[:, 0] + self._baseline(padded, output)[0]

    def _output_variance(self, padded: PaddedInput, output: int) -> Array:
        variance = self._baseline(padded, output)[1] ** 2
        if std := float(self._data.carrier_offset_std) / self._sample_rate:
            # The taps allow for the phase's error up to the fitted record's end, and no further.
            time, length = np.arange(padded.length), int(self._data.record_length.max())
            later = (time * (time - length)).clip(min=0) * (2 * np.pi * std) ** 2
            variance += later * np.abs(self._output_mean(padded, output)) ** 2
        if len(padded.lags) <= MOST_LAGS_SUMMED_DIRECTLY and not self._integrates[output].any():
            root = self._covariance.root(output)
            for times in batches(padded.length, len(root)):
                variance[times] += np.sum(np.abs(padded.rows(times) @ root) ** 2, axis=1)
            return variance
        for part in self._covariance.columns(output, padded.values.size):
            variance += np.sum(np.abs(self._respond(padded, output, part)) ** 2, axis=1)
        return variance

    def _output_factor(self, padded: PaddedInput, output: int) -> Array:
        root = self._covariance.root(output)
        require_room(padded.length, root.shape[1], "Use a shorter input.")
        level = self._baseline(padded, output)[1]
        return np.column_stack([self._respond(padded, output, root), level])

    def _tap_means(self, padded: PaddedInput, output: int, times: Array) -> Array:
        mean = self._data.h_mean.values[output].ravel()
        return np.broadcast_to(mean, (len(times), len(mean)))

    def _tap_covariance(self, padded: PaddedInput, output: int, time: int) -> Array:
        return self._covariance.dense(output)


def with_every_axis(dataset: xr.Dataset) -> Posterior:
    """One whose arrays have `output` and `input` axes, however the signals were shaped."""
    return Posterior(dataset.assign_attrs(input_is_vector=0, output_is_vector=0))


def stored(posterior: Posterior) -> xr.Dataset:
    """What a file holds: as `to_dataset`, but without a large covariance that has a factor."""
    return posterior._with_covariance(LARGEST_STORED_COVARIANCE)
