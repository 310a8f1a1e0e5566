"""The law's stored variables: from an engine's own estimate, or from the taps' rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tapwise.core.constants import BAND_LEVEL
from tapwise.core.numerics.arrays import Array
from tapwise.core.results.posterior_dataset import described
from tapwise.core.results.quantities import band_quantiles
from tapwise.ltv.law import doppler, spectrum
from tapwise.ltv.law.spectrum import own_taps

MATRIX, BANDS, BOUNDS = ("tap", "other_tap"), ("doppler_band",), ("bound",)
DIMENSIONS = {
    "law_mean": ("tap",),
    "law_mean_covariance": MATRIX,
    "law_covariance": MATRIX,
    "law_covariance_std": MATRIX,
    "white_covariance": MATRIX,
    "doppler_share": BANDS,
    "doppler_share_band": BOUNDS + BANDS,
    "coherence_time": (),
    "coherence_time_band": BOUNDS,
    "rice_factor": (),
    "rice_factor_std": (),
}


@dataclass(frozen=True)
class LawEstimate:
    """One output's. `white` is the part of `covariance` that is too fast to follow.

    `drawn_shares` are draws of the Doppler spectrum's `shares`.
    """

    mean: Array
    mean_covariance: Array
    covariance: Array
    covariance_std: Array
    white: Array
    shares: Array
    drawn_shares: Array

    def among_all_taps(self, active: Array, unseen: Array, unfitted: Array) -> "LawEstimate":
        """The law of all taps, from this one of the `active` taps.

        The mean's error gets their `unseen` covariance, and each tap's `unfitted` deviation.
        """
        place = np.eye(len(unfitted))[:, active]
        matrices = self.mean_covariance + unseen, self.covariance, self.covariance_std, self.white
        mean_covariance, covariance, std, white = (place @ each @ place.T for each in matrices)
        mean_covariance += np.diag(unfitted**2)
        std = np.maximum(std, np.outer(unfitted, unfitted))
        mean = place @ self.mean
        return LawEstimate(
            mean, mean_covariance, covariance, std, white, self.shares, self.drawn_shares
        )

    def variables(self, edges: Array, gain: Array) -> dict[str, Any]:
        """The values that `DIMENSIONS` lists, with each tap multiplied by its `gain`."""
        square, quantiles = np.outer(gain, gain), band_quantiles(BAND_LEVEL)
        mean, mean_covariance = gain * self.mean, square * self.mean_covariance
        covariance, std = square * self.covariance, square * self.covariance_std
        times = spectrum.coherence_time(edges, np.vstack([self.shares, self.drawn_shares]))
        steady, moving = np.vdot(mean, mean).real, covariance.trace().real + 1e-300
        steady_variance = 4 * max(np.vdot(mean, mean_covariance @ mean).real, 0.0)
        steady_variance += 2 * np.sum(np.abs(mean_covariance) ** 2)
        # The taps' variances err together as far as the taps move together.
        scales = np.sqrt(covariance.diagonal().real) + 1e-150
        alike = np.abs(covariance / scales / scales[:, None]) ** 2
        moving_variance = (std.diagonal() / moving) @ alike @ (std.diagonal() / moving)
        ratio_std = np.hypot(steady_variance**0.5, steady * moving_variance**0.5) / moving
        values = [mean, mean_covariance, covariance, std, square * self.white, self.shares]
        values += [np.quantile(self.drawn_shares, quantiles, axis=0)]
        values += [times[0], np.quantile(times[1:], quantiles), steady / moving, ratio_std]
        return dict(zip(DIMENSIONS, values, strict=True))


def wishart_std(covariance: Array, looks: float) -> Array:
    variances = covariance.diagonal().real
    spread = np.outer(variances, variances) + (0 if np.iscomplexobj(covariance) else covariance**2)
    return np.sqrt(spread.real / max(looks, 1.0))


def stacked(per_output: list[dict[str, Any]], edges: Array) -> dict[str, Any]:
    """The stored variables, from each output's `LawEstimate.variables`."""
    found = {
        name: (
            ("output", *dims),
            np.array([variables[name] for variables in per_output]),
            described(name),
        )
        for name, dims in DIMENSIONS.items()
    }
    return found | {"doppler_edges": ("doppler_edge", edges, described("doppler_edges"))}


def has_every_row(dataset: xr.Dataset) -> bool:
    return bool(dataset.sizes["time"] == dataset.record_length.values.sum())


def with_law(dataset: xr.Dataset, shares: list[Array] | None = None) -> xr.Dataset:
    """With the law that the taps' rows show, unless it has one, or lacks rows for some samples.

    Each output's Doppler spectrum is the rows' periodogram, unless its `shares` are given.
    """
    if "law_mean" in dataset or not has_every_row(dataset):
        return dataset
    edges = spectrum.band_edges(int(dataset.record_length.max()))
    laws = [
        _law_of_rows(dataset, output, edges, shares[output] if shares else None)
        for output in range(dataset.sizes["output"])
    ]
    return dataset.assign(
        stacked([law.variables(edges, np.ones(len(law.mean))) for law in laws], edges)
    )


def _law_of_rows(
    dataset: xr.Dataset, output: int, edges: Array, shares: Array | None
) -> LawEstimate:
    """Up to `fluctuation_std`, the rows' errors may hide a change. The rest of them lasts."""
    records = [own_taps(dataset, output, k) for k in range(dataset.sizes["record"])]
    path, errors = np.concatenate(records), np.mean(dataset.h_std.values[:, output] ** 2, 0).ravel()
    unseen = np.minimum(errors, dataset.fluctuation_std.values[output].ravel() ** 2)
    covariance = np.atleast_2d(np.cov(path.T, bias=True)) + np.diag(unseen)
    if shares is None:
        shares = spectrum.shares_of(max(records, key=len) - path.mean(0), edges)
    looks = max(len(path) / spectrum.cell_length(edges, shares), 1.0)
    unmeasured = doppler.unmeasured(edges, shares, len(path))
    drawn = doppler.drawn_shares(shares, unmeasured, np.iscomplexobj(path))[1]
    mean_error = covariance / looks + np.diag(errors - unseen + unseen / looks)
    std = wishart_std(covariance + np.diag(errors), looks)
    return LawEstimate(path.mean(0), mean_error, covariance, std, 0 * covariance, shares, drawn)
