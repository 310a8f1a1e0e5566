"""The posterior of a response that changes in time."""

from typing import Any

import numpy as np
import xarray as xr

from tapwise.core.caller import option
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import whole_number
from tapwise.core.results.base_posterior import BasePosterior, require_room
from tapwise.core.results.posterior_dataset import carrier_turns
from tapwise.core.results.predictor import PaddedInput
from tapwise.errors import TapwiseError
from tapwise.ltv.law.estimate import with_law
from tapwise.ltv.law.law import Law
from tapwise.ltv.long.stored import LongOutput, is_from_subbands, is_long
from tapwise.ltv.stored_output import StoredOutput


class TrackPosterior(BasePosterior):
    """A changing response with its uncertainty. `tapwise.track` and `tapwise.load` make these.

    Arrays have the axes (time, output, input, lag), but lack `output` if `y` was one-dimensional,
    and `input` if `u` was. The posterior describes the times that were tracked, so an input to
    `predict` must cover the same times; `law` describes any others. A fluctuation too fast to
    follow is in `std`, and not in `mean`.

    Examples
    --------
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
    >>> posterior = tapwise.track(u, np.linspace(1, 2, 500) * u + 0.01 * noise, taps=2)
    >>> posterior
    <TrackPosterior: 1 by 1, lags 0 to 1, 500 samples>
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        super().__init__(dataset if is_long(dataset) else with_law(dataset))

    @property
    def times(self) -> Array:
        """The sample that each row of `mean` and `std` stands for, counting from 0.

        A response of up to 256 taps has a row for every sample. A longer one has a row every so
        many samples. Several records count on from one another.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> tapwise.track(u, np.linspace(1, 2, 500) * u + 0.01 * noise, taps=2).times[:3]
        array([0, 1, 2])
        """
        return self._data.time.values.copy()

    @property
    def log_bayes_factor(self) -> Any:
        """The evidence that the response varies in time, with the shape ([output]).

        Above 3 it is strong, and below -3 it is strong evidence for a fixed response.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> posterior = tapwise.track(u, np.linspace(1, 2, 500) * u + 0.01 * noise, taps=2)
        >>> print(posterior.log_bayes_factor > 3)
        True
        """
        return self._shaped(self._data.log_bayes_factor)

    @property
    def law(self) -> Law:
        """The mean, covariance and Doppler spectrum that hold for any run of this channel.

        A long response has none, and raises a `TapwiseError`.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> posterior = tapwise.track(u, np.linspace(1, 2, 500) * u + 0.01 * noise, taps=2)
        >>> print(posterior.law.mean[0].round(1))
        1.5
        """
        if is_long(self._data):
            raise TapwiseError(
                "A long response has no law, which would need a covariance between all its taps. "
                f"Use mean, std and draw; or track at most 256 taps ({option.taps}, "
                f"{option.decimate})."
            )
        return Law(self._data)

    def draw(self, count: int, *, seed: int | np.random.Generator | None = None) -> Array:
        """Draw whole histories of the response from the posterior, at its `times`.

        Parameters
        ----------
        count : int
            How many.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        ndarray, shape (count, time, [output,] [input,] lag)
            In the units of `mean`.

        Examples
        --------
        >>> u, noise = np.random.default_rng(0).standard_normal((2, 500))
        >>> posterior = tapwise.track(u, np.linspace(1, 2, 500) * u + 0.01 * noise, taps=2)
        >>> posterior.draw(10, seed=0).shape
        (10, 500, 2)
        """
        mean, rng = self._data.h_mean.values, np.random.default_rng(seed)
        require_room(whole_number(count, "count", 1), mean.size, "Ask for fewer draws.")
        drawn = [self._output(k).errors(count, rng) for k in range(self._data.sizes["output"])]
        errors = np.stack(drawn, axis=1)
        if offset := float(self._data.carrier_offset) / self._sample_rate:
            errors = (errors.T * carrier_turns(self._data, offset)).T
        values = mean + np.moveaxis(errors, 3, 0).reshape(count, *mean.shape)
        return self._shaped(xr.DataArray(values, dims=("draw", *self._data.h_mean.dims)))

    def _output(self, output: int) -> StoredOutput | LongOutput:
        return (LongOutput if is_from_subbands(self._data) else StoredOutput)(self._data, output)

    def _gap_variance(self, padded: PaddedInput, output: int) -> Array:
        if is_from_subbands(self._data):
            return LongOutput(self._data, output).gap_variance(padded)
        return super()._gap_variance(padded, output)

    def _padded_inputs(self, u: Any) -> tuple[list[PaddedInput], bool]:
        padded_inputs, is_list = super()._padded_inputs(u)
        given = [padded.length for padded in padded_inputs]
        tracked = self._data.record_length.values.tolist()
        if given != tracked:
            raise TapwiseError(
                f"The response was tracked over records of {tracked} samples, and u has {given}. "
                "Give an input for the same times."
            )
        return padded_inputs, is_list

    def _output_mean(self, padded: PaddedInput, output: int) -> Array:
        return self._output(output).simulated(padded)

    def _output_variance(self, padded: PaddedInput, output: int) -> Array:
        return self._output(output).variance(padded)

    def _output_factor(self, padded: PaddedInput, output: int) -> Array:
        return self._output(output).output_factor(padded)

    def _tap_means(self, padded: PaddedInput, output: int, times: Array) -> Array:
        return self._output(output).tap_means(padded.record, times)

    def _tap_covariance(self, padded: PaddedInput, output: int, time: int) -> Array:
        return self._output(output).tap_covariance(padded.record, time)
