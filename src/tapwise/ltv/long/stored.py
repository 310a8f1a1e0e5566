"""One output of a long result: its stored variables, and the distribution that they describe.

The taps' error is the sum of three independent parts:

- the estimate's own, which is coloured across the lags and a Markov chain over the knots;
- the misfit of straight lines between the knots, with one random factor for each tap;
- within a switch, the whole change, which came at an unknown time.

All of it is in the frame without the carrier offset, which `TrackPosterior` puts back.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy import fft, signal

from tapwise.core.numerics.arrays import Array, batches, transforms
from tapwise.core.results.base_posterior import require_room
from tapwise.core.results.predictor import PaddedInput
from tapwise.core.results.quantities import standard_normal
from tapwise.ltv.engines.subband.history import History, located

TAP_UNITS = "output / input"
# The axes, the units and the long name of each.
STORED = {
    "knot_time": (("knot_{}",), "samples", "time of each stored response"),
    "knot_taps": (("knot_{}", "input", "lag"), TAP_UNITS, "impulse response at knot_time"),
    "knot_std": (("knot_{}", "input", "lag"), TAP_UNITS, "standard deviation of knot_taps"),
    "knot_misfit": (("knot_{}", "input", "lag"), TAP_UNITS, "error of interpolating knot_taps"),
    "knot_correlation": (("knot_{}",), "1", "correlation of the errors of neighbouring knots"),
    "knot_starts_switch": (("knot_{}",), "1", "whether an abrupt change follows the knot"),
    "error_spectrum": (("input", "bin"), "1", "spectrum of the taps' errors"),
}


def is_from_subbands(dataset: xr.Dataset) -> bool:
    return "knot_taps_0" in dataset


def is_long(dataset: xr.Dataset) -> bool:
    """Whether a `track` result has fewer rows than samples."""
    return dataset.sizes["time"] < dataset.record_length.values.sum()


def long_variables(values: dict[str, Array], output: int) -> dict[str, Any]:
    """All the `STORED` variables of one output."""
    return {
        f"{name}_{output}": (
            [dim.format(output) for dim in dims],
            values[name],
            {"units": units, "long_name": text},
        )
        for name, (dims, units, text) in STORED.items()
    }


class LongOutput:
    """Times count along all records."""

    def __init__(self, dataset: xr.Dataset, output: int) -> None:
        knots, taps, self._std, self._misfit, self._correlation, is_switch, self._spectrum = (
            dataset[f"{name}_{output}"].values for name in STORED
        )
        lags, lengths = dataset.lag.values, dataset.record_length.values
        self.history = History(knots, taps, range(lags[0], lags[-1] + 1))
        self._switches, self._firsts = np.flatnonzero(is_switch), np.cumsum(lengths) - lengths
        self._level_std = dataset.output_level_std.values[output]
        self._dataset, self._level = dataset, dataset.output_level.values[output]

    def tap_stds(self, times: Array) -> Array:
        """(time, input, lag)."""
        taps, stds = self.history.taps, np.empty((len(times), *self._std.shape[1:]))
        for batch in batches(len(times), taps[0].size):
            before, after, along = located(self.history.knots, times[batch])
            along = along[:, None, None]
            early, late = (1 - along) * self._std[before], along * self._std[after]
            own = early**2 + late**2 + 2 * self._correlation[before, None, None] * early * late
            misfit = (1 - along) * self._misfit[before] + along * self._misfit[after]
            change = np.isin(before, self._switches)[:, None, None] * (taps[after] - taps[before])
            stds[batch] = np.sqrt(own + misfit**2 + along * (1 - along) * np.abs(change) ** 2)
        return stds

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the taps less their mean, at the result's times: (time, tap, draw)."""
        (knots, taps, lags), times = self.history, self._dataset.time.values
        before, _, along = located(knots, times)
        drawn = np.empty((count, len(times), *taps.shape[1:]), taps.dtype)
        for draw in drawn:
            chain = self._coloured(standard_normal(rng, taps.shape, taps), transposed=False)
            for knot, kept in enumerate(self._correlation[:-1]):
                chain[knot + 1] = kept * chain[knot] + np.sqrt(1 - kept**2) * chain[knot + 1]
            misfit = self._misfit * standard_normal(rng, taps.shape[1:], taps)
            draw[:] = History(knots, self._std * chain + misfit, lags).at(times)
            for switch in self._switches:
                within, change = before == switch, taps[switch + 1] - taps[switch]
                share = along[within, None, None]
                draw[within] += ((share > rng.random()) - share) * change
        return np.moveaxis(drawn.reshape(count, len(times), -1), 0, -1)

    def simulated(self, padded: PaddedInput) -> Array:
        return self._output_of(self.history.taps, padded.values, padded) + self._level

    def variance(self, padded: PaddedInput) -> Array:
        size = self._spectrum.shape[1]
        colour = (
            fft.fftshift(fft.ifft(np.sqrt(self._spectrum)), 1) * np.hanning(size + 1)[:-1] ** 0.25
        )
        coloured = signal.oaconvolve(padded.values, colour, axes=1)[:, size // 2 :]
        powers = np.abs(coloured[:, : padded.values.shape[1]]) ** 2
        times = self._firsts[padded.record] + np.arange(padded.length)
        before, _, along = located(self.history.knots, times)
        # Between two knots their errors partly cancel.
        dip = 1 - 2 * along * (1 - along) * (1 - self._correlation[before])
        variance = dip * self._output_of(self._std**2, powers, padded)
        variance += self._output_of(self._misfit**2, np.abs(padded.values) ** 2, padded)
        for knot in self._switches:
            if len(within := np.flatnonzero(before == knot)):
                taps = np.diff(self.history.taps[knot : knot + 2], axis=0)
                first = padded.lead + within[0]
                change = History(np.zeros(1, int), taps, padded.lags).simulated(
                    padded.values, first, first + len(within)
                )
                variance[within] += (along * (1 - along))[within] * np.abs(change) ** 2
        return variance + self._level_std**2

    def gap_variance(self, padded: PaddedInput) -> Array:
        """What unknown input samples add. The input's memory is far shorter than the response."""
        lags, autocovariance = len(padded.lags), self._dataset.input_autocovariance.values
        tapered = autocovariance * (1 - np.arange(lags) / lags)
        spectra = (2 * fft.fft(tapered) - tapered[:, :1]).real.clip(min=0)
        energies = np.abs(fft.ifft(fft.fft(self.history.taps) * np.sqrt(spectra))) ** 2
        return self._output_of(energies, 1.0 * ~padded.known, padded)

    def output_factor(self, padded: PaddedInput) -> Array:
        """R (time, any) such that R·Rᴴ is the covariance of the output."""
        knots, taps, _ = self.history
        require_room(padded.length, (len(knots) + 1) * taps[0].size, "Use std or draw instead.")
        times = np.arange(padded.length)
        rows = padded.rows(times).reshape(len(times), *taps.shape[1:])
        times += self._firsts[padded.record]
        before, after, along = located(knots, times)
        # The chain's value at each knot, as a sum of independent steps.
        chain = np.eye(len(knots))
        for knot, kept in enumerate(self._correlation[:-1]):
            chain[knot + 1] = kept * chain[knot] + np.sqrt(1 - kept**2) * chain[knot + 1]
        own = sum(
            np.einsum(
                "tk,til->tkil",
                weight[:, None] * chain[knot],
                self._coloured(rows * self._std[knot]),
            )
            for knot, weight in ((before, 1 - along), (after, along))
        )
        misfit = rows * History(knots, self._misfit, padded.lags).at(times)
        change = np.sum(rows * (taps[after] - taps[before]), axis=(1, 2))
        change *= np.sqrt(along * (1 - along))
        parts = [
            own,
            misfit,
            (before[:, None] == self._switches) * change[:, None],
            np.full(len(times), self._level_std),
        ]
        return np.hstack(
            [np.reshape(part, (len(times), np.size(part) // len(times))) for part in parts]
        )

    def tap_means(self, record: int, times: Array) -> Array:
        return self.history.at(self._firsts[record] + times).reshape(len(times), -1)

    def tap_covariance(self, record: int, time: int) -> Array:
        """With all of the error taken to have the colour of the estimate's own."""
        std = self.tap_stds(self._firsts[[record]] + time)[0]
        require_room(std.size, std.size, "Use std or draw instead.")
        root = self._coloured(np.diag(std.ravel()).reshape(-1, *std.shape)).reshape(std.size, -1)
        return root @ root.conj().T

    def _coloured(self, values: Array, *, transposed: bool = True) -> Array:
        """`values` (…, input, lag) times the root of the error's correlation across the lags."""
        count, known = values.shape[-1], fft.fftfreq(self._spectrum.shape[1])
        frequency = fft.fftfreq(count) * (-1 if transposed else 1)
        power = np.array([np.interp(frequency, known, row, period=1) for row in self._spectrum])
        forward, inverse = transforms(np.iscomplexobj(self.history.taps))
        spectra, gains = forward(values), np.sqrt(power / power.mean(1, keepdims=True))
        return inverse(spectra * gains[:, : spectra.shape[-1]], count)

    def _output_of(self, taps: Array, u: Array, padded: PaddedInput) -> Array:
        knots = self.history.knots - self._firsts[padded.record] + padded.lead
        return History(knots, taps, padded.lags).simulated(
            u, padded.lead, padded.lead + padded.length
        )
