"""What every posterior gives: the quantities of the paper's section 3, for h = μ + ε.

Subclasses say how the taps are distributed. Their state is one xarray Dataset, so that a saved
posterior is the posterior.
"""

import os
from abc import abstractmethod
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft, linalg

from tapwise.core.findings import Finding, findings_of
from tapwise.core.numerics.arrays import Array, rotation
from tapwise.core.records.signals import whole_number
from tapwise.core.results import stored_form
from tapwise.core.results.inputs import PaddedInput
from tapwise.core.results.predictor import Predictor
from tapwise.errors import TapwiseError

LARGEST_MATRIX = 2**26


def require_room(rows: int, columns: int, cure: str) -> None:
    if rows * columns > LARGEST_MATRIX:
        raise TapwiseError(
            f"This needs a {rows:,} by {columns:,} matrix, and the limit is {LARGEST_MATRIX:,} "
            f"values. {cure}"
        )


class BasePosterior(Predictor):
    def _outline(self) -> list[str]:
        is_tracked = "time" in self._data.h_mean.dims
        samples = [f"{int(self._data.record_length.sum())} samples"] if is_tracked else []
        codes = dict.fromkeys(found.code for found in self.findings if found.severity != "note")
        return [*super()._outline(), *samples, *codes]

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """In Jupyter: the summary, and the warnings, which may long have scrolled out of sight."""
        # The summary's module lies above this one, so it is reached as a user would reach it.
        text = import_module("tapwise").summary(self, warnings=True)
        return {"text/plain": str(text)}

    @abstractmethod
    def draw(self, count: int, *, seed: int | np.random.Generator | None = None) -> Array: ...

    @abstractmethod
    def _output_factor(self, padded: PaddedInput, output: int) -> Array:
        """R (time, any) such that R·Rᴴ is the covariance of the output."""

    @abstractmethod
    def _tap_root(self, padded: PaddedInput, output: int, time: int) -> Array:
        """R (tap, any) such that R·Rᴴ is the covariance of the taps at that time."""

    def _turned(self, values: Array) -> Array:
        """`values` (time from a record's start, ...), rotated by the carrier offset."""
        offset = float(self._data.carrier_offset) / self._sample_rate
        return (values.T * rotation(offset, len(values))).T if offset else values

    def _received_mean(self, padded: PaddedInput, output: int) -> Array:
        leak = self._data.carrier_leak.values[output]
        return self._turned(self._output_mean(padded, output)) + leak

    @property
    def mean(self) -> Array:
        """The posterior mean of the taps, in output units per input unit.

        The shape is ([time,] [output,] [input,] lag). Only `track` has the time axis.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> posterior.mean[1:3].round(2)
        array([1. , 0.5])
        """
        return self._shaped(self._data.h_mean)

    @property
    def std(self) -> Array:
        """The posterior standard deviation of the taps, in the shape and units of `mean`.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> lower, upper = posterior.mean - 2 * posterior.std, posterior.mean + 2 * posterior.std
        >>> print(lower[1] < 1.0 < upper[1])
        True
        """
        return self._shaped(self._data.h_std)

    @property
    def delay(self) -> Any:
        """The lag at which the response begins, in samples, or NaN if no tap stands out.

        The shape is ([output,] [input]).

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> print(posterior.delay)
        1.0
        """
        return self._shaped(self._data.delay)

    @property
    def noise_std(self) -> Any:
        """The standard deviation of the noise, in output units, with the shape ([output]).

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> print(posterior.noise_std.round(2))
        0.01
        """
        return self._shaped(self._data.noise_std)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Every warning and note about this result, as a tuple of `tapwise.Finding`.

        They are saved with it. Those of a file from before format 5 have the code "unclassified".

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> [finding.code for finding in tapwise.fit(u, y[:400]).findings]
        ['unequal-lengths']
        """
        return findings_of(self._data)

    @property
    def held_out_fit(self) -> Any:
        """How well a second fit simulates samples that it did not see, with the shape ([output]).

        It is 100·(1 - ‖y - ŷ‖ / ‖y - ȳ‖) percent, and NaN without `holdout=True` or with too
        few samples.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> print(tapwise.fit(u, y, holdout=True).held_out_fit.round())
        99.0
        """
        return self._shaped(self._data.get("held_out_fit", np.nan * self._data.noise_std))

    def to_dataset(self) -> xr.Dataset:
        """Everything that was found, as an `xarray.Dataset` that keeps every axis.

        docs/outputs.md describes its variables. Changing it does not change the posterior.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> posterior.to_dataset().h_mean.dims
        ('output', 'input', 'lag')
        """
        return self._data.copy(deep=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `tapwise.load` reads back. The file is whole or absent.

        Parameters
        ----------
        path : str or path-like
            A file that exists is replaced.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> posterior.save("response.nc")
        >>> tapwise.load("response.nc").lags
        array([0, 1, 2, 3])
        """
        stored_form.write(self._stored(), path)

    def _stored(self) -> xr.Dataset:
        """What a file holds. It shares its arrays with the posterior."""
        return self._data

    def output_covariance(self, u: Any, *, output: int = 0) -> Array:
        """The covariance across time that the taps' uncertainty gives the noise-free output.

        It is Cov(g[n], g[m]) = uₙᵀ·R[n, m]·uₘ*, where R is the taps' covariance.

        Parameters
        ----------
        u : array_like, shape (time,) or (time, input)
            One input record, in the units of the fitted one.
        output : int
            Which output, counting from 0.

        Returns
        -------
        ndarray, shape (time, time)
            In output units squared.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> posterior.output_covariance(u[:100]).shape
        (100, 100)
        """
        padded = self._single_input(u, output)
        require_room(padded.length, padded.length, "Use a shorter input.")
        factor = self._turned(self._output_factor(padded, output))
        return factor @ factor.conj().T

    def ensemble_spectrum(self, u: Any, *, output: int = 0) -> tuple[Array, Array]:
        """The expected periodogram of the noise-free output.

        It is E|G(f)|² / T, where G is the Fourier transform of the output's T samples.

        Parameters
        ----------
        u : array_like, shape (time,) or (time, input)
            One input record, in the units of the fitted one.
        output : int
            Which output, counting from 0.

        Returns
        -------
        frequency : ndarray
            In Hz, or in cycles per sample if the sample rate is not known.
        power : ndarray
            In output units squared, at each frequency.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> frequency, power = posterior.ensemble_spectrum(np.cos(np.pi / 2 * np.arange(100)))
        >>> print(frequency[power.argmax()])
        0.25
        """
        padded = self._single_input(u, output)
        parts = np.column_stack(
            [self._received_mean(padded, output), self._turned(self._output_factor(padded, output))]
        )
        frequency, spectra = self._spectrum(parts)
        return frequency, np.sum(np.abs(spectra) ** 2, axis=1) / padded.length

    def local_spectrum(
        self, u: Any, *, time: int, window: int, output: int = 0
    ) -> tuple[Array, Array]:
        """The expected spectrum of the noise-free output near one sample.

        It is |U(f)|²·(|μ(f)|² + E|ε(f)|²), where μ and ε are the taps' mean and error. U is the
        transform of the input about its mean, under a Hann taper of unit energy. This holds if the
        taps change little within the window, and the window is much longer than the response.

        Parameters
        ----------
        u : array_like, shape (time,) or (time, input)
            One input record, in the units of the fitted one.
        time : int
            The sample at the window's middle.
        window : int
            The window's length, in samples.
        output : int
            Which output, counting from 0.

        Returns
        -------
        frequency : ndarray
            In Hz, or in cycles per sample if the sample rate is not known.
        power : ndarray
            In output units squared, at each frequency.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> y = np.convolve(u, [0, 1.0, 0.5])[:500] + 0.01 * noise
        >>> posterior = tapwise.fit(u, y, taps=4)
        >>> frequency, power = posterior.local_spectrum(u, time=250, window=64)
        >>> power.shape
        (33,)
        """
        padded = self._single_input(u, output)
        window = whole_number(window, "window", 2)
        first = whole_number(time, "time") - window // 2
        if first < 0 or first + window > padded.length:
            raise TapwiseError("The window reaches outside the record. Move `time` or shorten it.")
        taper = np.hanning(window + 2)[1:-1]
        segment = padded.values[:, padded.lead + first :][:, :window] * taper / linalg.norm(taper)
        frequency, spectra = self._spectrum(self._turned(segment.T))
        sent = (frequency - float(self._data.carrier_offset)) / self._sample_rate
        delays = np.exp(-2j * np.pi * np.outer(sent, padded.lags))
        rows = (spectra[:, :, None] * delays[:, None, :]).reshape(len(frequency), -1)
        mean = rows @ self._tap_means(padded, output, np.array([time]))[0]
        spread = np.sum(np.abs(rows @ self._tap_root(padded, output, time)) ** 2, axis=1)
        return frequency, np.abs(mean) ** 2 + spread

    def _spectrum(self, columns: Array) -> tuple[Array, Array]:
        step = 1 / self._sample_rate
        if np.iscomplexobj(columns) or np.iscomplexobj(self._data.h_mean):
            frequency = fft.fftfreq(len(columns), step)
            return fft.fftshift(frequency), fft.fftshift(fft.fft(columns, axis=0), axes=0)
        return fft.rfftfreq(len(columns), step), fft.rfft(columns, axis=0)

    def _single_input(self, u: Any, output: int) -> PaddedInput:
        padded_inputs, _ = self._padded_inputs(u)
        if len(padded_inputs) > 1:
            raise TapwiseError("This quantity is defined for one record. Give a single one.")
        self._check_index("output", output)
        return padded_inputs[0]

    def _check_index(self, axis: str, index: int) -> None:
        if whole_number(index, axis, 0) >= self._data.sizes[axis]:
            raise TapwiseError(f"{axis} counts from 0, and there are {self._data.sizes[axis]}.")
