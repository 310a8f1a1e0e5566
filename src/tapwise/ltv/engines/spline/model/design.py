"""Whitened regression rows for one output, and their sums between knots.

The columns are paths, each with a coefficient g(n) that the spline follows:

    (h[n], level[n]) = mixing · (g(n) ⊙ e^(2πi·shifts·n))

In the plainest case each path is one tap. A radio path between two lags is a direction across
several, and turns at its own Doppler shift. A wandering output level is a path too, which
multiplies a constant in place of the input.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tapwise.core.noise.variance import Variance
from tapwise.core.noise.whitening import convolved
from tapwise.core.numerics.arrays import VALUES_PER_BATCH, Array, record_batches
from tapwise.core.records.signals import Signals
from tapwise.ltv.engines.spline.model import banded
from tapwise.ltv.engines.spline.model.knots import PAIR_POLYNOMIALS, PAIRS, SPAN, SPLINE, Knots
from tapwise.ltv.engines.spline.model.phase import CommonPhase
from tapwise.ltv.engines.spline.settings import SETTINGS


@dataclass(frozen=True)
class Paths:
    """`mixing` is (tap, path) with a last row for the level. `shifts` are in cycles per sample."""

    mixing: Array
    shifts: Array

    @classmethod
    def along(cls, directions: Array, shifts: Array | None = None) -> "Paths":
        """Paths in these `directions` (tap, path), with a level that does not wander."""
        shifts = np.zeros(directions.shape[1]) if shifts is None else shifts
        return cls(np.pad(directions, [(0, 1), (0, 0)]), shifts)

    def __len__(self) -> int:
        return len(self.shifts)

    @property
    def directions(self) -> Array:
        return self.mixing[:-1]

    @property
    def has_level(self) -> bool:
        return bool(self.mixing[-1].any())

    def with_level(self) -> "Paths":
        level = np.eye(len(self.mixing))[:, -1:]
        return Paths(np.hstack([self.mixing, level]), np.append(self.shifts, 0.0))

    def turned(self, values: Array, times: Array) -> Array:
        """`values` (time, path), each turned by its shift. `times` count from a record's start."""
        if not self.shifts.any():
            return values
        return values * np.exp(2j * np.pi * np.outer(times, self.shifts))

    def columns(self, rows: Array, times: Array) -> Array:
        """What multiplies each g, for the lagged inputs `rows` (time, tap)."""
        return self.turned(rows @ self.directions + self.mixing[-1], times)

    def taps(self, coefficients: Array, times: Array) -> Array:
        """(time, tap), from g (time, path)."""
        return self.turned(coefficients, times) @ self.directions.T


@dataclass(frozen=True)
class KnotStatistics:
    """With S = [X, 1, y] and Z = basis ⊗ X for the paths' X: ZᴴZ as a band, ZᴴS and SᴴS."""

    knots: Knots
    band: Array
    cross: Array
    static: Array
    rows: int
    offset: bool
    log_jacobian: float


@dataclass(frozen=True)
class Design:
    """Both signals pass through the noise's whitening filter `a`.

    That is exact for a static response, and close for one that changes little within the noise's
    memory. Rows too near a gap to be filtered are scaled by `start_weight` instead.

    Attributes:
        variance: Of the usable rows, relative to their geometric mean, if it is not constant.
        pieces: The starts and lengths of stretches to use in place of the records.
        active: The taps that are fitted, counted input by input. By default all are.
        paths: Across the active taps. By default each of those is a path.
        phase: By which all taps turn together, on the signals' time axis.
    """

    signals: Signals
    output: int
    lags: range
    a: Array = field(default_factory=lambda: np.ones(1))
    start_weight: float = 1.0
    variance: Variance | None = None
    pieces: tuple[Array, Array] | None = None
    active: Array | None = None
    paths: Paths | None = None
    phase: CommonPhase | None = None

    @cached_property
    def support(self) -> Array:
        """The active taps."""
        count = len(self.lags) * len(self.signals.u.values)
        return np.arange(count) if self.active is None else self.active

    @cached_property
    def basis(self) -> Paths:
        return self.paths or Paths.along(np.eye(len(self.support)))

    @property
    def taps(self) -> int:
        """How many coefficients the spline follows."""
        return len(self.paths or self.support)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(complex if self.signals.is_complex else float)

    @property
    def lengths(self) -> Array:
        return self.signals.lengths if self.pieces is None else self.pieces[1]

    @property
    def follows_input(self) -> bool:
        return self.variance is not None and self.variance.follows_input

    @property
    def price(self) -> float:
        """The log evidence that Schwarz's approximation charges for a tuned number."""
        return 0.5 * np.log(self.usable.sum())

    @property
    def noise_price(self) -> float:
        parts = (self.variance, self.phase)
        return self.price * (len(self.a) - 1) + sum(part.price for part in parts if part)

    @cached_property
    def usable(self) -> Array:
        return self.signals.rows(self.output, self.lags)

    @cached_property
    def weights(self) -> Array:
        """The factor on each row of the signals' time axis; zero if it is not usable."""
        weights = np.where(self._unfiltered, self.start_weight, 1.0 * self.usable)
        if self.variance is not None:
            weights[self.usable] /= np.sqrt(self.variance.total)
        return weights

    def excerpt(self, count: int, length: int) -> "Design":
        """`count` evenly spread stretches, of at most `length` samples."""
        signals, usable = self.signals, np.flatnonzero(self.usable)
        starts = usable[len(usable) * np.arange(count) // count]
        ends = (signals.starts + signals.lengths)[
            np.searchsorted(signals.starts, starts, "right") - 1
        ]
        return replace(self, pieces=(starts, np.minimum(ends - starts, length)))

    def intervals(self, spacing: int) -> Iterator[tuple[int, Array, Array]]:
        """Batches of the intervals between knots: their first knot, and at each (interval, sample)
        the time and the row of S. A time past the record's end is 0, which is never usable.
        """
        knots, taps = Knots(self.lengths, spacing), self.taps
        starts = self.signals.starts if self.pieces is None else self.pieces[0]
        size = max(1, VALUES_PER_BATCH // (4 * taps * max(spacing, SPAN * taps)))
        for record, length in enumerate(self.lengths):
            for start in range(0, length, size * spacing):
                count = min(size, -(-(length - start) // spacing))
                times = np.arange(start, start + count * spacing)
                at = np.where(times < length, starts[record] + times, 0)
                first = knots.locate(record, times[:1])[0][0]
                yield first, at.reshape(count, -1), self._rows(at).reshape(count, spacing, -1)

    @cached_property
    def _kept(self) -> dict[int, KnotStatistics]:
        return {}

    def statistics(self, spacing: int) -> KnotStatistics:
        """Small ones are kept, since each costs a pass over the record."""
        found = self._kept.get(spacing) or self._summed(spacing)
        if found.band.size <= SETTINGS.largest_kept:
            self._kept[spacing] = found
        return found

    def _summed(self, spacing: int) -> KnotStatistics:
        knots, taps = Knots(self.lengths, spacing), self.taps
        band = np.zeros((knots.total, taps, SPAN * taps), self.dtype)
        # Columns first, so that LAPACK can take them without a copy.
        cross = np.zeros((taps + 2, knots.total, taps), self.dtype)
        static, weights = np.zeros((taps + 2, taps + 2), self.dtype), []
        powers = np.vander((np.arange(spacing) + 0.5) / spacing, 2 * SPAN - 1, increasing=True)
        for first, at, rows in self.intervals(spacing):
            count, adjoint = len(rows), rows.conj().swapaxes(1, 2)
            moments = np.array([adjoint @ (power[:, None] * rows) for power in powers.T])
            static += moments[0].sum(0)
            weights.append(self.weights[at.ravel()])

            blocks = np.tensordot(SPLINE, moments[:SPAN], 1)[:, :, :taps]
            for a, block in enumerate(blocks):
                cross[:, first + a : first + a + count] += block.transpose(2, 0, 1)
            panels = np.zeros((count + SPAN - 1, SPAN, taps, taps), self.dtype)
            blocks = np.tensordot(PAIR_POLYNOMIALS, moments, 1)[:, :, :taps, :taps]
            for (a, b), block in zip(PAIRS, blocks, strict=True):
                panels[a : a + count, b - a] += block
            band[first : first + len(panels)] += banded.band_of(
                panels.reshape(-1, SPAN * taps, taps)
            )

        used = np.concatenate(weights)
        used, offset = used[used > 0], self.signals.offset
        cross = cross.reshape(taps + 2, -1).T
        log_jacobian = 2 * np.log(used).sum()
        return KnotStatistics(knots, band, cross, static, len(used) - offset, offset, log_jacobian)

    def raw_rows(self, at: Array) -> Array:
        """S before whitening."""
        return self._stack(self._raw, at, 1.0)

    def tap_rows(self, at: Array) -> Array:
        """The lagged inputs at the active taps, with the common phase and before whitening."""
        if self.active is None:
            rows = self._windows[at].reshape(len(at), -1)
        else:
            rows = self._windows[at[:, None], *np.divmod(self.active, len(self.lags))]
        return rows if self.phase is None else rows * np.exp(1j * self.phase.mean[at, None])

    @cached_property
    def _unfiltered(self) -> Array:
        return self.usable & ~self.signals.rows(self.output, self.lags, len(self.a) - 1)

    @cached_property
    def _windows(self) -> Array:
        return self._lagged(self.signals.u.values)

    @property
    def _is_plain(self) -> bool:
        """Then the columns are a view of the inputs, and take no memory."""
        return self.active is None and self.paths is None and self.phase is None

    @cached_property
    def _raw(self) -> tuple[Array, Array]:
        """The columns by time, and the output."""
        signals, y = self.signals, self.signals.y.values[self.output]
        if self._is_plain:
            return self._windows, y
        columns = np.zeros((len(y), self.taps), self.dtype)
        for record, times in record_batches(signals.lengths, len(self.support)):
            at = signals.starts[record] + times
            rows = self.tap_rows(at)
            columns[at] = self.paths.columns(rows, times) if self.paths else rows
        return columns, y

    @cached_property
    def _filtered(self) -> tuple[Array, Array]:
        if len(self.a) == 1:
            return self._raw
        columns, y = self._raw
        if self._is_plain:
            columns = self._lagged(np.array([convolved(u, self.a) for u in self.signals.u.values]))
        else:
            columns = np.column_stack([convolved(column, self.a) for column in columns.T])
        return columns, convolved(y, self.a)

    def _lagged(self, inputs: Array) -> Array:
        """A view (time, input, lag) of the lagged `inputs`."""
        lags = self.lags
        padded = np.pad(inputs, [(0, 0), (max(lags[-1], 0), max(-lags[0], 0))])
        windows = sliding_window_view(padded, len(lags), axis=1)[:, max(-lags[-1], 0) :, ::-1]
        return windows.swapaxes(0, 1)

    def _rows(self, at: Array) -> Array:
        rows, unfiltered = self._stack(self._filtered, at, self.a.sum()), self._unfiltered[at]
        rows[unfiltered] = self.raw_rows(at[unfiltered])
        rows *= self.weights[at, None]
        return rows

    def _stack(self, lagged: tuple[Array, Array], at: Array, constant: complex) -> Array:
        rows = np.empty((len(at), self.taps + 2), self.dtype)
        rows[:, :-2] = lagged[0][at].reshape(len(at), self.taps)
        rows[:, -2], rows[:, -1] = constant, lagged[1][at]
        return rows
