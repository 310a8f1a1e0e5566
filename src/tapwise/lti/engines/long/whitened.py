"""The records after the noise filter, what they say about each tile, and a better filter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, signal

from tapwise.core.constants import NOISE_FLOOR, ROUNDING
from tapwise.core.noise.whitening import best_autoregression, convolved
from tapwise.core.numerics import frames
from tapwise.core.numerics.arrays import Array, running_mean
from tapwise.core.numerics.gram import usable_rows
from tapwise.core.numerics.tiles import at_tiles, between_tiles, to_tiles
from tapwise.lti.engines.long.layout import RecordLayout
from tapwise.lti.engines.long.settings import SETTINGS
from tapwise.lti.engines.long.solve import Equations


@dataclass(frozen=True)
class Whitened:
    """`a` makes the noise nearly white, with unit variance. The taps are `count` frames.

    A row is usable if the last `reach` samples of its input are known. Spectra are at the tiles'
    frequencies. `kind` is the input's, as in `Survey`; but "sweep" means a single one.
    """

    layout: RecordLayout
    a: Array
    frame: int
    count: int
    reach: int
    offset: bool
    kind: str

    @cached_property
    def complete(self) -> Array:
        """The rows that are usable before the filter."""
        return self.layout.measured & self.layout.has_input(self.reach)

    @cached_property
    def rows(self) -> Array:
        return usable_rows(self.complete, range(len(self.a)))

    @cached_property
    def x(self) -> Array:
        return np.array([convolved(channel, self.a) for channel in self.layout.x])

    @cached_property
    def y(self) -> Array:
        return convolved(self.layout.y, self.a)

    @cached_property
    def equations(self) -> Equations:
        levels = self.layout.spans * self.offset
        return Equations(self.x, self.count * self.frame, self.rows, levels)

    @cached_property
    def cross(self) -> Array:
        return to_tiles(self.equations.cross(self.y), self.frame)

    @cached_property
    def information(self) -> Array:
        """The diagonal of XᵀX in tiles: the input's power, summed wherever a usable row follows."""
        information = self._following_input(self._row_shares[:, None])
        return information + ROUNDING * information.max() + 1e-30

    @cached_property
    def is_reached(self) -> Array:
        """The tiles that the input excites, and that the record does not end before."""
        information = self.information
        raw = information / self._gain
        strength = np.maximum(
            *(power / power.mean((1, 2), keepdims=True) for power in (information, raw))
        )
        strength[:, [0, -1]] *= SETTINGS.edge_leakage
        is_seen = information > SETTINGS.least_seen * information.max(1, keepdims=True)
        return is_seen & (strength > SETTINGS.least_excitation)

    @cached_property
    def _gain(self) -> Array:
        """The filter's, in power."""
        return at_tiles(
            np.abs(fft.rfft(self.a, 2 * SETTINGS.fine_steps * self.frame)[:: SETTINGS.fine_steps])
            ** 2
        )

    @cached_property
    def has_room(self) -> Array:
        """Where the record goes on long enough after the input to show noise beside the taps."""
        return at_tiles(self._frames_of_noise) > self._frames_needed

    def noise_spectrum(self, residual_powers: Array, fitted: Array) -> Array:
        """The filtered noise's spectrum. The fit absorbed `fitted` frames at each frequency."""
        left = np.einsum("jf,jf->f", self._weights, residual_powers)
        free = (1 - fitted / at_tiles(self._frames_of_noise)).clip(min=SETTINGS.least_free_share)
        return (
            at_tiles(left / (self._row_shares @ self._weights)) / free
            + SETTINGS.least_noise * self._gain
        )

    def noise_by_tile(self, residual_powers: Array) -> Array:
        """The noise power that each tile meets. In speech, noise comes with the signal."""
        met, information = self._following_input(residual_powers), self.information
        return running_mean(met / information, SETTINGS.bins_pooled)

    def _following_input(self, values: Array) -> Array:
        """For each tile, Σ input power · `values` (frame number, frequency) that much later."""
        later, powers = np.pad(values, [(0, self.count - 1), (0, 0)]), self._input_powers
        if values.shape[1] == 1 and self.count <= SETTINGS.most_frames_by_matrix:
            sums = sliding_window_view(later[:, 0], len(values)).copy() @ powers
        else:
            sums = signal.fftconvolve(later[None], powers[:, ::-1], "valid", axes=1)
        return self.frame * at_tiles(sums).clip(min=0)

    def filter_for(self, spectrum: Array, order: int | None) -> tuple[Array, Array]:
        """A new `a` for filtered noise of this `spectrum`, and the spectrum that it would leave.

        Without an `order`, BIC chooses it. With one, the noise is taken to obey it.
        """
        fine = np.linspace(0, self.frame, SETTINGS.fine_steps * self.frame + 1)

        def gain(a: Array) -> Array:
            return np.abs(fft.rfft(a, 2 * len(fine) - 2)) ** 2

        raw = np.interp(fine, np.arange(self.frame + 1), between_tiles(spectrum)) / gain(self.a)
        raw += NOISE_FLOOR * raw.mean()
        highest = self._highest_order if order is None else order
        gram = linalg.toeplitz(fft.irfft(raw)[: highest + 1])
        samples = int(np.median(self._frames_of_noise) * self.frame) + 2
        a = best_autoregression(gram, samples, np.log(samples) if order is None else None).a
        a = a / np.sqrt(a @ gram[: len(a), : len(a)] @ a)
        left = (raw * gain(a))[:-1].reshape(self.frame, -1).mean(1)
        return a, self.smoothed(left, order)

    def smoothed(self, spectrum: Array, order: int | None) -> Array:
        if order is not None:
            return np.full(self.frame, spectrum.mean() + 1e-12)
        return running_mean(spectrum, 3) + 1e-12

    @cached_property
    def _input_powers(self) -> Array:
        return frames.powers(self.x, self.frame)

    @cached_property
    def _row_shares(self) -> Array:
        return frames.shares(self.rows, self.frame)

    @cached_property
    def _weights(self) -> Array:
        """How much the noise in each frame and frequency of the record bears on the taps.

        That is where the input has lately been, and not in its pauses. A sweep's harmonics come to
        each frequency before the sweep itself, so there it counts only once it has passed.
        Twice the taps' length leaves some noise that they cannot have absorbed.
        """
        powers = self._input_powers.sum(0)
        lately = np.cumsum(powers, axis=0)
        if self.kind == "sweep":
            lately = lately[-1] * (lately >= SETTINGS.passed_share * lately[-1])
        lately[2 * self.count :] -= lately[: -2 * self.count].copy()
        lately += 1e-6 * powers.mean(0) + 1e-30
        # Where the record ends too soon for that, all of it counts alike.
        return np.where(self._frames_under(lately) > self._frames_needed, lately, 1.0)

    @property
    def _frames_needed(self) -> float:
        return SETTINGS.room * self.count * len(self.x)

    @cached_property
    def _frames_of_noise(self) -> Array:
        return self._frames_under(self._weights)

    def _frames_under(self, weights: Array) -> Array:
        """The effective number of usable frames, at each frequency."""
        return (self._row_shares @ weights) ** 2 / (self._row_shares @ weights**2 + 1e-300)

    @cached_property
    def _highest_order(self) -> int:
        """The start and each gap cost as many rows as the filter is long. A hit may lie in them."""
        time = np.arange(len(self.complete))
        since_gap = (time - np.maximum.accumulate(time * ~self.complete))[self.complete] - 1
        highest = min(SETTINGS.highest_order, self.frame // 2)
        energy = np.sum(self.layout.x**2, axis=0)
        rows, energy = (
            np.cumsum(np.bincount(since_gap.clip(max=highest), weights))
            for weights in (None, energy[self.complete])
        )
        rows, energy = rows / rows[-1], energy / max(energy[-1], 1e-300)
        return int(np.argmax((rows > SETTINGS.most_lost_share) | (energy > 3 * rows + 1e-3)))
