"""How often `fit` is right, on every kind of simulated record and on the real ones.

    python -m benchmarks.scorecards.fit [--seeds 20] [--first 0] [--only PATTERN] [--rows FILE.csv]

The real records need TAPWISE_REAL_DATA. Only public names are used, so with another checkout's
`src` on PYTHONPATH this scores that version. Choose constants on seeds from 1,000, and report
others. docs/accuracy.md explains the columns.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray as Array

from benchmarks.generators import fit_kinds, measured_plants
from benchmarks.peers import textbook
from benchmarks.scorecards.harness import (
    BAND_RADIUS_SQUARED,
    BAND_Z,
    Scorecard,
    attempt,
    codes,
    main,
)

FREQUENCIES, DRAWS = 24, 100
WRONG_Z = 3.3  # a right band misses by so much once in a thousand


def excited_frequencies(u: Array) -> Array:
    """In cycles per sample. They split the power of the inputs (time, input) into equal shares."""
    centred = np.nan_to_num((u - np.nanmean(u, axis=0)) / np.nanstd(u, axis=0))
    power = np.cumsum(np.sum(np.abs(np.fft.rfft(centred, axis=0)) ** 2, axis=1))
    shares = (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES
    return np.interp(shares, power / power[-1], np.fft.rfftfreq(len(u)))


def response(posterior: Any, frequency: Array) -> tuple[Array, Array]:
    """The frequency response (input, frequency), and its variance."""
    lags, mean = posterior.lags, np.atleast_2d(posterior.mean)
    if "taps-truncated" in codes(posterior):  # the taps and their draws are only its beginning
        whole = posterior.frequency_response(frequency)
        half_width = np.ptp(whole.magnitude_band, axis=0) / 2
        return np.atleast_2d(whole.mean), np.atleast_2d(2 * (half_width / BAND_Z) ** 2)
    errors = posterior.draw(DRAWS, seed=0).reshape(DRAWS, *mean.shape) - mean
    variance = np.mean(np.abs(textbook.spectrum(errors, frequency, lags[0])) ** 2, axis=0)
    return textbook.spectrum(mean, frequency, lags[0]), variance


def score_simulated(kind: str, seed: int) -> dict[str, Any]:
    case = fit_kinds.draw(kind, seed)
    posterior, passed, warned, seconds = attempt(case.u, case.y, case.options)
    row = {"kind": kind, "seed": seed, "passed": passed, "seconds": seconds}
    row |= {"false warning": float(warned) if case.is_clean else np.nan, "codes": codes(posterior)}
    u, y = (side[0] if isinstance(side, list) else side for side in (case.u, case.y))
    row["fit"] = fit_percent(y, posterior.predict(u).mean) if posterior else np.nan
    if case.taps is None or not passed:
        return row | {"wrong": passed}
    if case.integrates:
        return row | score_integrator(posterior, case.taps[0])
    u = u.reshape(len(u), -1)
    if np.count_nonzero(np.diff(u, axis=0)) <= 1:  # a step, with the steady state before it
        u = np.vstack([np.full_like(u, u[0] * (np.ptp(u) > 0)), u])
        y = np.pad(y, (len(y), 0), "edge")
    frequency = excited_frequencies(u)
    truth, gain = textbook.spectrum(case.taps, frequency, case.first_lag), case.taps.sum(1)
    mean, variance = response(posterior, frequency)
    if case.is_transient:
        plain = textbook.fft_ratio(u, y, frequency)
    else:
        plain = textbook.arx(np.nan_to_num(u), y).response(frequency)
    with np.errstate(invalid="ignore"):  # a false integrator has an infinite gain
        z = np.nan_to_num(np.abs(posterior.gain.mean - gain) / posterior.gain.std, nan=np.inf)
    held = np.mean(np.abs(mean - truth) ** 2 < BAND_RADIUS_SQUARED * variance)
    is_far = np.mean(np.abs(mean - truth) ** 2 > WRONG_Z**2 * variance) > 0.5
    has_false_mode = posterior.modes().sizes["mode"] > (case.modes or np.inf)
    return row | {
        "wrong": bool(z.max() > WRONG_Z or is_far or has_false_mode),
        "gain z": z.max(),
        "gain held": np.mean(z < BAND_Z),
        "response held": held,
        "width": np.sqrt(variance.sum()) * BAND_RADIUS_SQUARED**0.5 / np.linalg.norm(truth),
        "over known law": np.max(posterior.gain.std) / case.known_law_std,
        "error": np.linalg.norm(mean - truth) / np.linalg.norm(truth),
        "textbook": np.linalg.norm(plain - truth) / np.linalg.norm(truth),
    }


def score_integrator(posterior: Any, taps: Array) -> dict[str, Any]:
    """Its rate, which is the last tap, stands in for the gain."""
    if np.isfinite(posterior.gain.mean):
        return {"wrong": True, "gain held": 0.0}
    z = np.abs(posterior.mean - taps.take(posterior.lags, mode="clip")) / (posterior.std + 1e-12)
    return {
        "wrong": z[-1] > WRONG_Z,
        "gain held": float(z[-1] < BAND_Z),
        "response held": np.mean(z < BAND_Z),
    }


def by_kind(rows: pd.DataFrame) -> pd.DataFrame:
    """Shares in percent, and medians. Bands and errors are those of the fits that passed."""
    shares = ["passed", "wrong", "false warning", "gain held", "response held"]
    rows = rows.reindex(
        columns=["kind", *shares, "width", "error", "textbook", "fit", "over known law", "seconds"]
    )
    groups = rows.set_index("kind").astype(float).groupby("kind", sort=False)
    table = [
        (100 * groups[shares].mean()).round(),
        (100 * groups[["width", "error", "textbook"]].median()).round(2),
        groups.fit.mean().round(),
        groups[["over known law", "seconds"]].median().round(2),
        groups.seconds.max().round(1).rename("slowest"),
    ]
    return pd.concat(table, axis=1).reset_index()


def fit_percent(y: Array, simulated: Array) -> float:
    known = np.isfinite(y)
    with np.errstate(all="ignore"):
        error = np.linalg.norm((y - simulated)[known]) / np.linalg.norm(y[known] - y[known].mean())
    return round(100 * (1 - error), 1)


def score_measured(name: str, data: Path) -> dict[str, Any]:
    u, y = (measured_plants.IN_HALVES | measured_plants.WHOLE)[name](data)
    half = len(y) // 2
    parts = [slice(None)] if name in measured_plants.WHOLE else [slice(half), slice(half, None)]
    fits = [attempt(u[part], y[part]) for part in parts]
    first = fits[0].posterior
    row = {"record": name, "passed": sum(fit.passed for fit in fits), "of": len(fits)}
    row |= {"seconds": round(max(fit.seconds for fit in fits), 1)}
    row |= {"modes": first and first.modes().sizes["mode"]}
    if len(fits) == 2:
        filled = pd.Series(y).interpolate(limit_direction="both").values
        model = textbook.arx(u[:half], filled[:half])
        start = half * (name in measured_plants.JOINED)
        plain = model.simulate(u[start:], filled[start:])
        row["ARX fit"] = fit_percent(y[half:], plain[half - start :])
        row["fit"] = first and fit_percent(y[half:], first.predict(u[start:]).mean[half - start :])
    if len(fits) == 2 and first and fits[1].posterior:
        frequency = excited_frequencies(u)
        (left, left_variance), (right, right_variance) = (
            response(fit.posterior, frequency) for fit in fits
        )
        limit = BAND_RADIUS_SQUARED * (left_variance + right_variance)
        row["agree"] = round(100 * np.mean(np.abs(left - right) ** 2 < limit))
    return row | {"warnings": " | ".join(codes(fit.posterior) for fit in fits)}


if __name__ == "__main__":
    records = measured_plants.IN_HALVES | measured_plants.WHOLE
    main(Scorecard(fit_kinds.KINDS, score_simulated, by_kind, records, score_measured), seeds=20)
