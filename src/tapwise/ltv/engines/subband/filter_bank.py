"""Short-time Fourier transforms of signals and of responses.

In one frequency bin, a long convolution becomes a short one over frames (Avargel and Cohen 2007):

    Y[bin, frame] ≈ Σ_p g[bin, p] · U[bin, frame - p].

The subband taps g are the short-time transform of the response. What the equation misses is the
leakage between bins. Phases are counted from sample 0, so that each bin's values change slowly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from tapwise.core.constants import STOP_BAND, WHITENING_FLOOR
from tapwise.core.numerics.arrays import Array, batches, transforms
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.subband.prior import Prior
from tapwise.ltv.engines.subband.settings import SETTINGS

OVERLAP = 4  # hops in a frame


@dataclass(frozen=True)
class FilterBank:
    """Frame m is centred on sample m·`hop`, and subband tap p on the lag `first_centre` + p·`hop`.

    The subband taps reach a hop beyond the `lags` at each end. One is centred on the lag `anchor`.
    """

    hop: int
    lags: range
    anchor: int
    is_complex: bool

    @property
    def size(self) -> int:
        return OVERLAP * self.hop

    @property
    def bins(self) -> int:
        return self.size if self.is_complex else self.size // 2 + 1

    @property
    def first_centre(self) -> int:
        return self.anchor + self.hop * (round((self.lags[0] - self.anchor) / self.hop) - 1)

    @cached_property
    def centres(self) -> Array:
        return np.arange(self.first_centre, self.lags[-1] + 1.5 * self.hop, self.hop, dtype=int)

    @cached_property
    def window(self) -> Array:
        """Hann's, with unit energy, so that white noise keeps its variance."""
        return self._hann / np.linalg.norm(self._hann)

    def redundancy(self, stride: int = 1) -> float:
        """How many frames, `stride` apart, hold one independent value of the noise."""
        shifts = range(0, self.size, stride * self.hop)
        return 2 * sum(self.window[k:] @ self.window[: self.size - k] for k in shifts) - 1

    def frame_count(self, length: int) -> int:
        return -(-length // self.hop) + 1

    def spectra(self, values: Array, out: Array | None = None) -> Array:
        """(bin, frame), in single precision."""
        frames = self._frames(values, self.frame_count(len(values)))
        spectra = np.empty((self.bins, len(frames)), np.complex64) if out is None else out
        for batch in batches(len(frames), self.size):
            spectra[:, batch] = self._transformed(frames[batch] * self.window, batch).T
        return spectra

    def lagged_spectra(self, u: Array) -> Array:
        """A view (bin, frame, input, p) of U[bin, frame - p], for the inputs `u` (input, time)."""
        taps, length = len(self.centres), u.shape[1]
        # The margin keeps the frames that hang over the record's ends whole.
        margin, single = self.size, np.complex64 if np.iscomplexobj(u) else np.float32
        shift = int(self.centres[-1]) + margin
        moved = np.zeros((len(u), length + (taps + 2) * self.hop + 2 * margin), single)
        start, stop = max(-shift, 0), min(length, moved.shape[1] - shift)
        moved[:, start + shift : stop + shift] = u[:, start:stop]
        spectra = np.empty((self.bins, self.frame_count(moved.shape[1]), len(u)), np.complex64)
        for source, channel in enumerate(moved):
            self.spectra(channel, spectra[..., source])
        spectra = spectra[:, OVERLAP:]
        spectra *= self._turns(np.array([1 - taps]))[0][:, None, None]
        lagged = sliding_window_view(spectra, taps, axis=1)
        return lagged[:, : self.frame_count(length), :, ::-1]

    def shares(self, mask: Array) -> Array:
        """How much of each frame's window falls where `mask` is true."""
        frames = self._frames(mask, self.frame_count(len(mask)))
        parts = batches(len(frames), self.size)
        return np.concatenate([frames[batch] @ self.window**2 for batch in parts])

    def to_subbands(self, taps: Array) -> Array:
        """The subband taps (knot, bin, input · p) of `taps` (knot, input, lag)."""
        before = self.lags[0] - self.first_centre
        padded = np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [(before, 0)])
        frames = self._frames(padded, len(self.centres))
        subbands = np.empty((len(taps), self.bins, frames[0, ..., 0].size), np.complex64)
        for batch in batches(len(taps), frames[0].size):
            spectra = self._transformed(frames[batch] * self._interpolator, self._numbers)
            subbands[batch] = spectra.reshape(len(batch), -1, self.bins).mT
        return subbands

    def to_taps(self, subbands: Array) -> Array:
        """The inverse of `to_subbands`."""
        inverse, turns = transforms(self.is_complex)[1], self._turns(self._numbers).conj()
        overlap = self._added(np.tile(self._hann * self._interpolator, (len(turns), 1)))
        pieces = []
        for batch in batches(len(subbands), 2 * subbands[0].size):
            spectra = subbands[batch].astype(complex).mT.reshape(len(batch), -1, *turns.shape)
            frames = fft.fftshift(inverse(spectra * turns, self.size), -1)
            pieces.append(self._added(frames * self._hann) / overlap)
        return np.concatenate(pieces)

    @property
    def _numbers(self) -> Array:
        return np.arange(len(self.centres))

    @cached_property
    def _offsets(self) -> Array:
        """How far each sample of a frame lies from its centre, in hops."""
        return np.arange(-self.size // 2, self.size // 2) / self.hop

    @cached_property
    def _hann(self) -> Array:
        return np.cos(np.pi * self._offsets / OVERLAP) ** 2

    @cached_property
    def _interpolator(self) -> Array:
        """It gives a bin's value between frames, and so shares a tap among the subband taps."""
        return np.sinc(self._offsets) * np.sqrt(self._hann)

    def _frames(self, values: Array, count: int) -> Array:
        after = max((count - 1) * self.hop + self.size // 2 - values.shape[-1], 0)
        padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(self.size // 2, after)])
        return sliding_window_view(padded, self.size, axis=-1)[..., :: self.hop, :][..., :count, :]

    def _turns(self, numbers: Array) -> Array:
        """e^(-iω·hop·m), for the frames m with these `numbers`: (frame, bin)."""
        steps = np.outer(np.arange(OVERLAP), np.arange(self.bins)) % OVERLAP
        return np.exp(-2j * np.pi * steps / OVERLAP).astype(np.complex64)[numbers % OVERLAP]

    def _transformed(self, frames: Array, numbers: Array) -> Array:
        forward = transforms(self.is_complex)[0]
        return forward(fft.ifftshift(frames, -1)) * self._turns(numbers)

    def _added(self, frames: Array) -> Array:
        """Overlap and add frames (…, p, sample), at the `lags`."""
        *outer, count, _ = frames.shape
        total = np.zeros((*outer, count + OVERLAP - 1, self.hop), frames.dtype)
        for part in range(OVERLAP):
            total[..., part : part + count, :] += frames[..., part * self.hop :][..., : self.hop]
        start = self.lags[0] - self.first_centre + self.size // 2
        return total.reshape(*outer, -1)[..., start : start + len(self.lags)]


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
        """The number of subband taps in each bin."""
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
        """Batches of bins, so small that a covariance for each of the `knots` fits in memory."""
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
