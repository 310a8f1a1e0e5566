"""How near `track` comes to the best possible, on every kind of changing channel and on real links.

    python -m benchmarks.scorecards.track [--seeds 10] [--first 0] [--only PATTERN] [--rows FILE]

It works as fit.py does, and docs/accuracy-track.md explains the columns.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray as Array

import tapwise
from benchmarks.generators import radio, track_kinds
from benchmarks.scorecards import harness

STRONG_SHARE = 0.05  # of the strongest tap's power
FORGETTING = np.array([0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 1.0])
MOST_PEER_WORK = 1e7  # samples times taps squared, above which RLS would take minutes
LINKS = {"link A": "link_a", "link B": "link_b"}


def decibels(error: Array, truth: Array) -> float:
    return float(10 * np.log10(np.sum(np.abs(error) ** 2) / np.sum(np.abs(truth) ** 2)))


def recursive_error(x: Array, y: Array, h: Array) -> float:
    """RLS at its best forgetting factor, in dB, once it has started. `x` is (time, tap)."""
    taps = np.zeros((len(FORGETTING), x.shape[1]), np.result_type(x, y))
    inverse, errors = (
        np.tile(10 * np.eye(x.shape[1]), (len(taps), 1, 1)),
        np.zeros((len(y), len(taps))),
    )
    with np.errstate(all="ignore"):  # a short memory blows up in a pause
        for n, row in enumerate(x):
            direction = inverse @ row.conj()
            gain = direction / (FORGETTING + (direction @ row).real)[:, None]
            taps += gain * (y[n] - taps @ row)[:, None]
            inverse = inverse - gain[:, :, None] * direction[:, None].conj()
            inverse = (inverse + inverse.conj().mT) / (2 * FORGETTING[:, None, None])
            errors[n] = np.sum(np.abs(taps - h[n]) ** 2, axis=1)
    later = slice(np.flatnonzero(x.any(1))[0] + 100, None)
    return float(10 * np.log10(np.nanmin(errors[later].sum(0)) / np.sum(np.abs(h[later]) ** 2)))


def beside_truth(posterior: Any, h: Array) -> tuple[Array, Array, Array]:
    """The mean, the deviation and the truth, on the lags of either."""
    lags, h = posterior.lags, h[posterior.times]
    if posterior.mean.ndim == 3:
        truth = h[..., None] * (lags == 0)
        return tuple(each.reshape(len(h), -1) for each in (posterior.mean, posterior.std, truth))
    first, stop = min(lags[0], 0), max(lags[-1] + 1, h.shape[1])
    ours = [(0, 0), (lags[0] - first, stop - lags[-1] - 1)]
    truth = np.pad(h, [(0, 0), (-first, stop - h.shape[1])])
    return np.pad(posterior.mean, ours), np.pad(posterior.std, ours), truth


def tells_switch(posterior: Any, switch: int | None) -> bool:
    """Whether the findings name that one abrupt change and no other, to within 2 samples."""
    told = [found.values for found in posterior.findings if "earliest" in found.values]
    if switch is None or len(told) != 1:
        return switch is None and not told
    return told[0]["earliest"] - 2 <= switch <= told[0]["latest"] + 2


def score_simulated(kind: str, seed: int) -> dict[str, Any]:
    case = track_kinds.draw(kind, seed)
    posterior, passed, warned, seconds = harness.attempt(
        case.u, case.y, {"taps": case.taps}, tapwise.track
    )
    row = {"kind": kind, "seed": seed, "passed": passed, "seconds": seconds}
    row |= {"false warning": float(warned) if case.is_clean else np.nan}
    if not passed or case.is_hopeless:
        return row | {"codes": harness.codes(posterior)}
    mean, std, truth = beside_truth(posterior, case.h)
    powers = np.mean(np.abs(truth) ** 2, axis=0)
    radius = harness.BAND_RADIUS_SQUARED**0.5 if np.iscomplexobj(truth) else harness.BAND_Z
    held = np.mean(np.abs(mean - truth) < radius * std, axis=0)[
        powers > STRONG_SHARE * powers.max()
    ]
    row |= {"held": held.mean(), "least held": held.min(), "error": decibels(mean - truth, truth)}
    row |= {"right verdict": (posterior.log_bayes_factor < 0) == case.is_static}
    row["switch told"] = tells_switch(posterior, case.switch)
    if case.h.any(0).sum() ** 2 * len(case.y) > MOST_PEER_WORK or np.isnan(case.u).any():
        return row
    # The peers are told the carrier offset, the leak and the lags that have a tap.
    back = (
        np.exp(-2j * np.pi * case.offset * np.arange(len(case.y)))
        if case.offset
        else np.ones(len(case.y))
    )
    y, h, lags = (case.y - case.leak) * back, case.h * back[:, None], np.flatnonzero(case.h.any(0))
    lags = lags[np.abs(h[:, lags]).max(0) > 1e-6]
    x = (
        case.u
        if case.u.ndim > 1
        else np.transpose([np.pad(case.u, (k, 0))[: len(y)] for k in lags])
    )
    row["RLS"] = recursive_error(x, y, h[:, lags])
    if case.paths:
        row["oracle"] = decibels(radio.oracle(case.u, y, case.paths, case.noise) - h, h)
    return row


def by_kind(rows: pd.DataFrame) -> pd.DataFrame:
    """Shares in percent, errors as means in dB, and median times."""
    shares, errors = (
        ["passed", "false warning", "right verdict", "switch told", "held", "least held"],
        ["error", "RLS", "oracle"],
    )
    rows = rows.reindex(columns=["kind", *shares, *errors, "seconds"])
    groups = rows.set_index("kind").astype(float).groupby("kind", sort=False)
    table = [(100 * groups[shares].mean()).round(), groups[errors].mean().round(1)]
    table += [groups.seconds.median().round(1), groups.seconds.max().round(1).rename("slowest")]
    return pd.concat(table, axis=1).reset_index()


def score_measured(name: str, data: Path) -> dict[str, Any]:
    """On 20 hidden samples in every 200, as far as the sent record covers them."""
    u, y = (
        np.fromfile(data / f"radio/{each}.cf32", np.complex64) for each in ("sent", LINKS[name])
    )
    time = np.arange(len(y))
    hidden = (time % 200 >= 100) & (time % 200 < 120)
    options = {"sample_rate": 240_000}
    posterior, passed, _, seconds = harness.attempt(
        u, np.where(hidden, np.nan, y), options, tapwise.track
    )
    row = {"record": name, "passed": passed, "seconds": round(seconds, 1)}
    if posterior is None:
        return row
    scored, dataset = hidden & (time < len(y) + posterior.lags[0]), posterior.to_dataset()
    error = (y - posterior.predict(u).mean)[scored]
    row |= {"explained": round(-decibels(error, y[scored]), 1), "delay": posterior.delay}
    return row | {
        name: float(dataset.get(name, np.nan)) for name in ("carrier_offset", "carrier_offset_std")
    }


if __name__ == "__main__":
    card = harness.Scorecard(track_kinds.KINDS, score_simulated, by_kind, LINKS, score_measured)
    harness.main(card, seeds=10)
