"""`posterior.law`: the channel as a random process, apart from the times that were tracked."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft, signal

from tapwise.core.noise.whitening import Autoregression
from tapwise.core.numerics.arrays import Array, batches
from tapwise.core.results.inputs import PaddedInput
from tapwise.core.results.predictor import Predictor
from tapwise.core.results.quantities import Estimate, frequency_range, root_of, standard_normal
from tapwise.ltv.law.spectrum import on_fourier_grid, regrouped, scattering_function

NOISE_WARM_UP = 4096


@dataclass(frozen=True)
class DopplerSpectrum:
    """What `Law.doppler_spectrum` returns. It unpacks as `frequency, power`.

    Attributes
    ----------
    frequency : ndarray
        In Hz, or in cycles per sample if the sample rate is not known.
    power : ndarray, shape ([output,] frequency)
        The taps' summed variance per unit of frequency.
    band : ndarray
        The lower and the upper 95% bound on `power`, stacked along a first axis.

    Examples
    --------
    >>> u, fluctuation, noise = np.random.default_rng(0).standard_normal((3, 2000))
    >>> law = tapwise.track(u, (1 + 0.3 * fluctuation) * u + 0.05 * noise, taps=1).law
    >>> law.doppler_spectrum()
    <DopplerSpectrum: 2000 frequencies from 0.000125 to 0.5>
    """

    frequency: Array
    power: Array
    band: Array

    def __repr__(self) -> str:
        return f"<DopplerSpectrum: {frequency_range(self.frequency)}>"

    def __iter__(self) -> Iterator[Array]:
        return iter((self.frequency, self.power))


class Law(Predictor):
    """A channel as a random process: h[n] = μ + ε[n], with E ε[n]·ε[m]ᴴ = ρ(n - m)·Σ.

    The fluctuation ε is Gaussian. This is the paper's channel that is "LTI in expectation".

    Examples
    --------
    >>> u, fluctuation, noise = np.random.default_rng(0).standard_normal((3, 2000))
    >>> law = tapwise.track(u, (1 + 0.3 * fluctuation) * u + 0.05 * noise, taps=1).law
    >>> law.mean.round(1), np.sqrt(law.covariance).round(1)
    (array([1.]), array([[0.3]]))
    """

    @property
    def mean(self) -> Array:
        """The mean response μ ([output,] [input,] lag), in output units per input unit.

        Examples
        --------
        >>> u, fluctuation, noise = np.random.default_rng(0).standard_normal((3, 2000))
        >>> law = tapwise.track(u, (1 + 0.3 * fluctuation) * u + 0.05 * noise, taps=1).law
        >>> law.mean.round(1)
        array([1.])
        """
        return self._by_lag(self._data.law_mean.values)

    @property
    def mean_std(self) -> Array:
        """The standard deviation of the error in `mean`, in its shape and units.

        Examples
        --------
        >>> u, fluctuation, noise = np.random.default_rng(0).standard_normal((3, 2000))
        >>> law = tapwise.track(u, (1 + 0.3 * fluctuation) * u + 0.05 * noise, taps=1).law
        >>> law.mean_std.round(2)
        array([0.01])
        """
        variances = np.einsum("okk->ok", self._data.law_mean_covariance.values).real
        return self._by_lag(np.sqrt(variances))

    @property
    def covariance(self) -> Array:
        """The fluctuation's covariance Σ ([output,] tap, tap), in the units of `mean` squared.

        The taps of the first input come first, then those of the second.

        Examples
        --------
        >>> u, fluctuation, noise = np.random.default_rng(0).standard_normal((3, 2000))
        >>> law = tapwise.track(u, (1 + 0.3 * fluctuation) * u + 0.05 * noise, taps=1).law
        >>> law.covariance.round(2)
        array([[0.09]])
        """
        return self._shaped(self._data.law_covariance)

    @property
    def covariance_std(self) -> Array:
        """The standard deviation of the error in `covariance`, in its shape and units.

        Examples
        --------
        >>> u, fluctuation, noise = np.random.default_rng(0).standard_normal((3, 2000))
        >>> law = tapwise.track(u, (1 + 0.3 * fluctuation) * u + 0.05 * noise, taps=1).law
        >>> print(abs(law.covariance - 0.3**2) < 2 * law.covariance_std)
        [[ True]]
        """
        return self._shaped(self._data.law_covariance_std)

    def doppler_spectrum(self) -> DopplerSpectrum:
        """How the fluctuation's power is spread over frequency: the Fourier transform of ρ.

        Returns
        -------
        DopplerSpectrum
            On an even grid, which starts at 0 for real signals. Its integral is the trace of Σ.

        Examples
        --------
        >>> u, fluctuation, noise = np.random.default_rng(0).standard_normal((3, 2000))
        >>> law = tapwise.track(u, (1 + 0.3 * fluctuation) * u + 0.05 * noise, taps=1).law
        >>> frequency, power = law.doppler_spectrum()
        >>> print(np.trapezoid(power, frequency).round(2))
        0.09
        """
        data, is_complex = self._data, np.iscomplexobj(self._data.law_mean)
        edges, count = data.doppler_edges.values, int(data.record_length.max())
        grid = np.linspace(-0.5 * is_complex, 0.5, count + 1)
        totals = np.einsum("okk->o", data.law_covariance.values).real * (2 - is_complex)
        scale = totals[:, None] / ((grid[1] - grid[0]) * self._sample_rate)

        def density(shares: xr.DataArray) -> Array:
            values = np.apply_along_axis(lambda row: regrouped(edges, row, grid), -1, shares.values)
            return self._shaped(xr.DataArray(scale * values, dims=shares.dims))

        band = data.doppler_share_band.transpose("bound", ...)
        frequency = self._sample_rate * (grid[1:] + grid[:-1]) / 2
        return DopplerSpectrum(frequency, density(data.doppler_share), density(band))

    def scattering_function(self) -> xr.DataArray:
        """The channel's power over delay and Doppler frequency, without the carrier offset.

        It is the spectrum of each tracked tap, with its steady part as a line at 0. A fluctuation
        too fast to follow is spread evenly.

        Returns
        -------
        xarray.DataArray, dimensions ([output,] [input,] lag, frequency)
            Power per unit of frequency, which is Hz, or cycles per sample if the sample rate is not
            known. Both signs of frequency are given. A lag's integral is its tap's mean square.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 1000))
        >>> y = np.cos(2 * np.pi * 0.01 * np.arange(1000)) * np.roll(u, 1) + 0.05 * noise
        >>> power = tapwise.track(u, y, taps=3).law.scattering_function()
        >>> print(abs(power.sel(lag=1).idxmax().item()))
        0.01
        """
        density = scattering_function(self._data)
        bare = [axis for axis in ("output", "input") if self._data.attrs[f"{axis}_is_vector"]]
        return density.isel(dict.fromkeys(bare, 0), drop=True)

    def predict(self, u: Any, *, noise: bool = False) -> Estimate:
        """The distribution of a fresh run's output, for an input of any length.

        The mean is Σ μₖ·u[n-k]. The variance is uₙᵀ·Σ·uₙ*, plus the uncertainty of μ.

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
        >>> u, fluctuation, noise = np.random.default_rng(0).standard_normal((3, 2000))
        >>> law = tapwise.track(u, (1 + 0.3 * fluctuation) * u + 0.05 * noise, taps=1).law
        >>> law.predict([1.0, 10.0]).std.round(1)
        array([0.3, 3. ])
        """
        return super().predict(u, noise=noise)

    def simulate(self, u: Any, seed: int | np.random.Generator | None = None) -> Any:
        """The measured output of one fresh run: a draw of μ, a new fluctuation, and noise.

        Parameters
        ----------
        u : array_like, shape (time,) or (time, input)
            An input of any length, or a list of them.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        ndarray
            In output units, as long as `u` and shaped like the fitted `y`.

        Examples
        --------
        >>> u, fluctuation, noise = np.random.default_rng(0).standard_normal((3, 2000))
        >>> law = tapwise.track(u, (1 + 0.3 * fluctuation) * u + 0.05 * noise, taps=1).law
        >>> law.simulate(np.ones(50), seed=0).shape
        (50,)
        """
        rng = np.random.default_rng(seed)
        means = [
            fitted.law_mean.values
            + root_of(fitted.law_mean_covariance.values) @ self._normal(rng, fitted.sizes["tap"])
            for fitted in (self._data.isel(output=k) for k in range(self._data.sizes["output"]))
        ]

        def run(padded: PaddedInput, output: int) -> Array:
            fitted = self._data.isel(output=output)
            y = padded.convolved(means[output]) + fitted.output_level.item()
            for direction in root_of(fitted.law_covariance.values).T:
                y = y + padded.convolved(direction) * self._path(rng, output, padded.length)
            return y + self._noise(rng, output, padded.length)

        return self._gathered(*self._padded_inputs(u), run)

    def _by_lag(self, values: Array) -> Array:
        values = values.reshape(len(values), self._data.sizes["input"], -1)
        return self._shaped(xr.DataArray(values, dims=("output", "input", "lag")))

    def _normal(self, rng: np.random.Generator, count: int) -> Array:
        return standard_normal(rng, (count,), self._data.law_mean.values)

    def _path(self, rng: np.random.Generator, output: int, length: int) -> Array:
        """A process of unit variance with the Doppler spectrum."""
        size = 2 * fft.next_fast_len(2 * length)
        edges, shares = self._data.doppler_edges.values, self._data.doppler_share.values[output]
        gains = np.sqrt(size * on_fourier_grid(edges, shares, size).clip(min=0))
        white = self._normal(rng, size)
        path = fft.ifft(gains * fft.fft(white))[:length]
        return path if np.iscomplexobj(white) else path.real

    def _noise(self, rng: np.random.Generator, output: int, length: int) -> Array:
        a = Autoregression.stationary(self._data.noise_filter.values[output]).a
        gain = np.linalg.norm(signal.lfilter([1], a, signal.unit_impulse(NOISE_WARM_UP)))
        coloured = signal.lfilter([1], a, self._normal(rng, NOISE_WARM_UP + length))
        return coloured[NOISE_WARM_UP:] * self._data.noise_std.values[output] / gain

    def _output_mean(self, padded: PaddedInput, output: int) -> Array:
        taps, level = self._data.law_mean.values[output], self._data.output_level.values[output]
        return padded.convolved(taps) + level

    def _output_variance(self, padded: PaddedInput, output: int) -> Array:
        fitted = self._data.isel(output=output)
        covariance = fitted.law_covariance.values + fitted.law_mean_covariance.values
        return signal_variance(padded, covariance) + fitted.output_level_std.item() ** 2

    def _tap_means(self, padded: PaddedInput, output: int, times: Array) -> Array:
        mean = self._data.law_mean.values[output]
        return np.broadcast_to(mean, (len(times), len(mean)))

    def _gap_variance(self, padded: PaddedInput, output: int) -> Array:
        """Unknown input also meets the fluctuation."""
        powers = self._data.input_autocovariance.values[:, :1].real
        variances = self._data.law_covariance.values[output].diagonal().real
        unknown = padded._replace(values=powers * ~padded.known)
        return super()._gap_variance(padded, output) + unknown.convolved(variances).clip(min=0)


def signal_variance(padded: PaddedInput, covariance: Array) -> Array:
    """uₙᵀ·`covariance`·uₙ* at each time."""
    pieces = map(padded.rows, batches(padded.length, len(covariance)))
    return np.concatenate([np.vecdot(rows, rows @ covariance).real for rows in pieces])
