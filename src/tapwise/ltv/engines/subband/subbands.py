"""The input in the filter bank's terms, which all outputs share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from tapwise.core.constants import STOP_BAND, WHITENING_FLOOR
from tapwise.core.numerics.arrays import Array
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.subband.filter_bank import FilterBank
from tapwise.ltv.engines.subband.prior import Prior
from tapwise.ltv.engines.subband.settings import SETTINGS


@dataclass(frozen=True)
class Subbands:
    """For a response at these `lags`, whose strongest tap is near the lag `peak`."""

    signals: Signals
    lags: range
    peak: int

    @cached_property
    def bank(self) -> FilterBank:
        shortest = max(-(-len(self.lags) // SETTINGS.most_hops), SETTINGS.shortest_hop)
        hop = 4 * fft.next_fast_len(-(-shortest // 4), real=True)
        return FilterBank(hop, self.lags, self.peak, self.signals.is_complex)

    @cached_property
    def x(self) -> Array:
        """(bin, frame, input, p). An input's mean is left out, since the level would mimic it."""
        u = self.signals.u
        means = np.mean(u.values, axis=1, where=u.known, keepdims=True) * self.signals.offset
        return self.bank.lagged_spectra(u.values - means * u.known)

    @cached_property
    def times(self) -> Array:
        return self.bank.hop * np.arange(self.x.shape[1])

    @property
    def taps(self) -> int:
        """In each bin."""
        return self.x[0, 0].size

    @cached_property
    def tuning_bins(self) -> Array:
        """Mostly where the input has power, and so far apart that their noise is independent."""
        power = np.mean(np.abs(self.x[:, :: SETTINGS.tuning_stride, :, 0]) ** 2, axis=(1, 2))
        candidates = self._by_frequency[2 : -2 : SETTINGS.tuning_stride]
        weights = power / (power + WHITENING_FLOOR * power.mean()) + 0.1
        shares = (np.arange(SETTINGS.tuning_bins) + 0.5) / SETTINGS.tuning_bins
        total = np.cumsum(weights[candidates])
        return candidates[np.unique(np.searchsorted(total, shares * total[-1]))]

    @cached_property
    def is_heard(self) -> Array:
        """Whether the input sounds in each frame, at the response's peak."""
        at_peak = self.x[..., np.abs(self.bank.centres - self.peak).argmin()]
        power = np.sum(np.abs(at_peak[self.tuning_bins]) ** 2, axis=(0, 2))
        return power > STOP_BAND * power.mean()

    def bin_batches(self, count: int, knots: int) -> Iterator[slice]:
        """So few at a time that a covariance for each of the `knots` stays small."""
        by_memory = SETTINGS.batch_values // max(knots * self.taps**2, 8 * len(self.times))
        batches = -(-count // int(np.clip(by_memory, 1, SETTINGS.most_bins_at_once)))
        edges = np.linspace(0, count, batches + 1).astype(int).tolist()
        return map(slice, edges, edges[1:])

    def first_prior(self) -> Prior:
        """A response of unit gain that decays from its peak."""
        distance = (self.bank.centres - self.peak) / len(self.lags)
        power = -SETTINGS.first_decay * np.where(distance < 0, -4 * distance, distance)
        power -= np.log(np.exp(power).sum() * self.x.shape[2])
        to_bins = self._to_bins()
        power = np.tile(power, (to_bins.shape[1], self.x.shape[2], 1))
        return Prior(power, 0 * power, to_bins, np.zeros(1, int), np.zeros(0))

    def adopted(self, prior: Prior, earlier: "Subbands") -> Prior:
        """A `prior` that was tuned for other lags."""
        old, new = earlier.bank.centres, self.bank.centres
        beyond = (new - new.clip(old[0], old[-1])) / len(earlier.lags)

        def moved(surface: Array) -> Array:
            bands = np.linspace(0, len(surface) - 1, self._to_bins().shape[1]).round().astype(int)
            return np.apply_along_axis(lambda line: np.interp(new, old, line), 2, surface[bands])

        power = moved(prior.power) + np.log(self.bank.hop / earlier.bank.hop) - np.abs(beyond)
        return replace(prior, power=power, shape=moved(prior.shape), to_bins=self._to_bins())

    @property
    def _by_frequency(self) -> Array:
        bins = np.arange(self.bank.bins)
        return fft.fftshift(bins) if self.bank.is_complex else bins

    def _to_bins(self) -> Array:
        """Linear interpolation between bands that hold equal numbers of the tuning bins."""
        places = np.argsort(self._by_frequency)
        count = max(len(self.tuning_bins) // SETTINGS.bins_per_band, 2)
        centres = np.quantile(places[self.tuning_bins], np.linspace(0, 1, count))
        return np.column_stack([np.interp(places, centres, band) for band in np.eye(count)])
