"""Whitened regression rows for one output, and their sums between knots."""

import itertools
from dataclasses import dataclass

import numpy as np

from tapwise.core.arrays import VALUES_PER_BATCH, Array
from tapwise.core.gram import Lagged
from tapwise.core.signals import Signals
from tapwise.ltv import banded
from tapwise.ltv.knots import SPAN, SPLINE, Knots


@dataclass(frozen=True)
class KnotStatistics:
    """With S = [lagged inputs, 1, y] and Z = basis ⊗ lagged inputs: ZᴴZ as a band, ZᴴS and SᴴS."""

    knots: Knots
    band: Array
    cross: Array
    static: Array
    rows: int
    offset: bool
    log_jacobian: float


class Design:
    """Both signals pass through the noise's whitening filter `a`.

    That is exact for a static response, and close for one that changes little within the noise's
    memory. Rows too near a gap to be filtered are scaled by `start_weight` instead.
    """

    def __init__(
        self, signals: Signals, output: int, lags: range, a: Array, start_weight: float = 1.0
    ) -> None:
        self.signals, self.lags, self.noise_filter = signals, lags, a
        self.taps = len(lags) * len(signals.u.values)
        self.dtype: np.dtype = np.dtype(complex if signals.is_complex else float)
        self.usable = signals.rows(output, lags)
        self._filterable = signals.rows(output, lags, len(a) - 1)
        self._raw = [*signals.u.values, signals.y.values[output]]
        self._filtered = [np.convolve(x, a)[: len(x)] if len(a) > 1 else x for x in self._raw]
        self.start_weight = start_weight

    def statistics(self, spacing: int) -> KnotStatistics:
        knots, taps = Knots(self.signals.lengths, spacing), self.taps
        band = np.zeros((knots.total, taps, SPAN * taps), self.dtype)
        # Columns first, so that LAPACK can take them without a copy.
        cross = np.zeros((taps + 2, knots.total, taps), self.dtype)
        static = np.zeros((taps + 2, taps + 2), self.dtype)
        powers = np.vander((np.arange(spacing) + 0.5) / spacing, 2 * SPAN - 1, increasing=True)
        size = max(1, VALUES_PER_BATCH // (taps * max(spacing, SPAN * taps)))
        for record, length in enumerate(self.signals.lengths):
            for start in range(0, length, size * spacing):
                count = min(size, -(-(length - start) // spacing))
                times = np.arange(start, start + count * spacing)
                rows = self._rows(self.signals.starts[record] + times, times < length)
                rows = rows.reshape(count, spacing, -1)
                adjoint = rows.conj().transpose(0, 2, 1)
                moments = np.array([(adjoint * power) @ rows for power in powers.T])
                static += moments[0].sum(0)

                first = knots.locate(record, times[:1])[0][0]
                panels = np.zeros((count + SPAN - 1, SPAN, taps, taps), self.dtype)
                for a in range(SPAN):
                    block = np.tensordot(SPLINE[a], moments[:SPAN, :, :taps], 1)
                    cross[:, first + a : first + a + count] += block.transpose(2, 0, 1)
                for a, b in itertools.combinations_with_replacement(range(SPAN), 2):
                    product = np.convolve(SPLINE[a], SPLINE[b])
                    block = np.tensordot(product, moments[:, :, :taps, :taps], 1)
                    panels[a : a + count, b - a] += block
                band[first : first + len(panels)] += banded.band_of(
                    panels.reshape(-1, SPAN * taps, taps)
                )

        unfiltered = np.sum(self.usable & ~self._filterable)
        return KnotStatistics(
            knots,
            band,
            cross.reshape(taps + 2, -1).T,
            static,
            int(self.usable.sum()) - self.signals.offset,
            self.signals.offset,
            2 * unfiltered * np.log(self.start_weight),
        )

    def raw_rows(self, at: Array) -> Array:
        """[lagged inputs, 1, y] before whitening."""
        return self._stack(self._raw, at, 1.0)

    def _rows(self, at: Array, inside: Array) -> Array:
        usable = inside & self.usable.take(at, mode="clip")
        rows = self._stack(self._filtered, at, self.noise_filter.sum())
        unfiltered = usable & ~self._filterable.take(at, mode="clip")
        rows[unfiltered] = self.start_weight * self.raw_rows(at[unfiltered])
        rows[~usable] = 0
        return rows

    def _stack(self, channels: list[Array], at: Array, constant: complex) -> Array:
        columns = [Lagged(u, self.lags).at(at) for u in channels[:-1]]
        ones = np.full((len(at), 1), constant, self.dtype)
        return np.hstack([*columns, ones, Lagged(channels[-1], range(1)).at(at)])
