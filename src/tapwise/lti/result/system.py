"""The one system that every member of a `Posterior` describes.

It is a Gaussian over taps, whose last tap may go on for ever:

    h[last lag + k] = h[last lag] · ratioᵏ

The ratio is 0 for a response that ends, and 1 for an integrator. In between lies a decay too slow
for the stored taps to hold, which is then sized so that the taps add up to the gain.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import linalg, signal

from tapwise.core.constants import NEGLIGIBLE_NOISE
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.base_posterior import require_room
from tapwise.core.results.inputs import PaddedInput
from tapwise.core.results.layout import require
from tapwise.errors import TapwiseError
from tapwise.lti.engines.interface import LowOrderModel
from tapwise.lti.result.covariance import Covariance, Factored

if TYPE_CHECKING:
    import control


@dataclass(frozen=True)
class System:
    """`mean` is (output, input, lag), and `ratio` is (output, input)."""

    mean: Array
    covariance: Covariance
    lags: range
    ratio: Array

    def output(self, padded: PaddedInput, output: int, taps: Array) -> Array:
        """The output (time, any) of the responses `taps` (input · lag, any), with their tails."""
        total, start = padded.convolved(taps), padded.lead - self.lags[0]
        last_taps = taps.reshape(len(padded.values), len(self.lags), -1)[:, -1]
        for source in np.flatnonzero(self.ratio[output]):
            ratio, u = self.ratio[output, source], padded.values[source]
            held = u[0] if ratio < 1 else 0  # a decay has settled on what came before the record
            older = np.pad(signal.lfilter([ratio], [1, -ratio], u - held), (len(self.lags), 0))
            older += held * ratio / (1 - ratio) if held else 0
            total += np.outer(older[start : start + padded.length], last_taps[source])
        return total

    def tail_spectra(self, responses: Array, cycles: Array) -> Array:
        """What the tails of `responses` (any, output, input, lag) add: a geometric series."""
        turn = np.exp(-2j * np.pi * np.where(cycles == 0, 1e-12, cycles))
        # Beside an integrated input, the others end in a faint rate. Cut off, it causes ripples.
        is_beside = np.any(self.ratio[..., None] == 1, 1, keepdims=True) & (cycles != 0)
        ratio = np.where(is_beside, 1, self.ratio[..., None])
        return responses[..., -1:] * ratio * turn ** (self.lags[-1] + 1) / (1 - ratio * turn)

    def to_scipy(self, output: int, source: int, step: float) -> signal.dlti:
        if self.lags[0] < 0:
            raise TapwiseError("A scipy.signal system is causal. Fit again with first_lag=0.")
        numerator, ratio = self.mean[output, source].copy(), self.ratio[output, source]
        denominator = np.eye(1, self.lags[-1] + 1)[0]
        if ratio:
            numerator[1:] -= ratio * numerator[:-1]
            denominator[1] = -ratio
        # SciPy drops leading coefficients below 1e-14, whatever the units; setting them avoids it.
        system = signal.dlti([1.0], denominator, dt=step)
        system.num = numerator
        return system

    def to_control(self, result: xr.Dataset) -> "control.StateSpace":
        """A state-space system, from each output's low-order model, or else from its taps."""
        try:
            import control
        except ImportError:
            raise TapwiseError(
                "to_control needs python-control. Run: pip install control"
            ) from None
        if np.iscomplexobj(self.mean):
            raise TapwiseError("python-control has no complex systems. Use to_scipy, or the taps.")
        models = [
            _stored_model(result.isel(output=output)) or self._as_model(output)
            for output in range(len(self.mean))
        ]
        a, b, c, d = zip(*map(_matrices, models), strict=True)
        matrices = linalg.block_diag(*a), np.vstack(b), linalg.block_diag(*c), np.vstack(d)
        # python-control reserves the dot in a signal's name.
        names = {
            f"{axis}s": [str(name).replace(".", "_") for name in result[axis].values]
            for axis in ("input", "output")
        }
        return control.ss(*matrices, dt=1 / result.attrs.get("sample_rate", 1.0), **names)

    def _as_model(self, output: int) -> LowOrderModel:
        """A shift register, whose end feeds one more state for each input that has a tail."""
        mean, ratio = self.mean[output], self.ratio[output]
        taps, tailed = len(self.lags), np.flatnonzero(ratio)
        require_room(taps, taps, "Decimate the signals, or use the taps.")
        transition = linalg.block_diag(np.eye(taps, k=-1), np.diag(ratio[tailed]))
        transition[taps:, taps - 1] = ratio[tailed]
        readout = np.hstack([mean, np.diag(mean[:, -1])[:, tailed]])
        entry = np.eye(1, len(transition))[0]
        return LowOrderModel(transition, entry, readout, (self.lags[0],) * len(mean))


def system_of(result: xr.Dataset, covariance: Covariance) -> System:
    """The whole response of a stored `result`, whose shown taps have this `covariance`."""
    mean, first = result.h_mean.values, int(result.lag[0])
    if "whole_mean" in result:
        mean, covariance = result.whole_mean.values, Factored(result.whole_factor.values)
        require(mean[0].size == result.sizes["whole_tap"], "its covariance is not that of its taps")
    gain, gain_std = result.gain.values, result.gain_std.values
    integrates, peak = np.isinf(gain_std), np.abs(mean.cumsum(2)).max(2)
    lost = np.where(integrates.any(1, keepdims=True), 0, gain - mean.sum(2))
    lost *= np.abs(lost) > np.maximum(gain_std, NEGLIGIBLE_NOISE * peak)
    system = System(mean, covariance, range(first, first + mean.shape[2]), 1.0 * integrates)
    return _with_decay(system, lost, gain_std) if lost.any() else system


def _with_decay(system: System, lost: Array, gain_std: Array) -> System:
    """With one more tap, whose decay carries on from the last and adds up to the `lost` gain.

    Its error moves with that of the taps' sum, and brings that up to `gain_std`.
    """
    mean, lags, (outputs, inputs, length) = system.mean, system.lags, system.mean.shape
    roots = np.array([system.covariance.root(output) for output in range(outputs)])
    roots, has_decay = roots.reshape(outputs, inputs, length, -1), lost != 0
    last = np.abs(mean[..., -1])
    last = np.where(last > 0, last, np.abs(lost) / length)  # another output's taps were longer
    ratio = np.divide(np.abs(lost), np.abs(lost) + last, out=system.ratio.copy(), where=has_decay)
    sums = roots.sum(2)
    growth = np.where(has_decay, gain_std / np.linalg.norm(sums, axis=2).clip(min=1e-100) - 1, 0)
    tap = lost * (1 - ratio) + system.ratio * mean[..., -1]
    error = (growth * (1 - ratio))[..., None] * sums + system.ratio[..., None] * roots[:, :, -1]
    roots = np.concatenate([roots, error[:, :, None]], axis=2).reshape(outputs, -1, sums.shape[2])
    return System(np.dstack([mean, tap]), Factored(roots), range(lags.start, lags.stop + 1), ratio)


def _stored_model(output: xr.Dataset) -> LowOrderModel | None:
    if not (order := int(output.get("model_order", 0))):
        return None
    used = output.isel(state=slice(order), other_state=slice(order))
    parts = used.model_transition.values, used.model_entry.values, used.model_readout.values
    return LowOrderModel(*parts, tuple(used.model_delay.values))


def _matrices(model: LowOrderModel) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D for one output. The model's states come first, then each input's delay line."""
    if min(model.delays) < 0:
        raise TapwiseError("A python-control system is causal. Fit again with first_lag=0.")
    order, lines = len(model.entry), np.maximum(np.array(model.delays) - 1, 0)
    size = order + int(lines.sum())
    require_room(size, size, "Decimate the signals, or use the taps.")
    a, b = np.zeros((size, size)), np.zeros((size, len(lines)))
    c, d = np.zeros((1, size)), np.zeros((1, len(lines)))
    a[:order, :order], c[0, :order] = model.transition.T, model.entry
    for source, (readout, end) in enumerate(
        zip(model.readout, order + np.cumsum(lines), strict=True)
    ):
        start = end - lines[source]
        if model.delays[source] == 0:
            b[:order, source], d[0, source] = readout @ model.transition, readout @ model.entry
        elif start == end:
            b[:order, source] = readout
        else:
            b[start, source], a[:order, end - 1] = 1, readout
            a[start:end, start:end] = np.eye(end - start, k=-1)
    return a, b, c, d
