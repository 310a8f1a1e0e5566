"""A computed verdict on each number and each qualitative claim of the paper.

The published values stand here only to be compared with. A qualitative claim is turned into one
measure and a limit.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

# (pairs, level): (coverage in percent, width)
PUBLISHED_CALIBRATION = {
    (1, 0.90): (97.5, 0.124),
    (1, 0.95): (99.4, 0.147),
    (20, 0.90): (100.0, 0.090),
    (20, 0.95): (100.0, 0.107),
    (50, 0.90): (100.0, 0.089),
    (50, 0.95): (100.0, 0.106),
}
# (quantization, statistic or pair count): (MIR, CCF)
PUBLISHED_TARGET_ERROR: dict[tuple[str, str | int], tuple[float, float]] = {
    ("none", "mean"): (0.225, 0.245),
    ("none", "min"): (0.188, 0.201),
    ("none", 12000): (0.207, 0.262),
    ("one_bit", "mean"): (0.241, 0.269),
    ("one_bit", "min"): (0.178, 0.221),
    ("one_bit", 15000): (0.191, 0.242),
}
PUBLISHED_WINDOWS = 291
PRECISION = {"none": "full precision", "one_bit": "1 bit"}


class Claim(NamedTuple):
    claim: str
    measure: str
    published: str
    reproduced: float
    tolerance: str
    reason: str
    verdict: str


def judge(
    *, lti: xr.Dataset, calibration: xr.Dataset, ant: xr.Dataset, ltv: xr.Dataset
) -> pd.DataFrame:
    """The claims table, from each experiment's summary.nc."""
    groups = {
        "lti": _single_observation(lti),
        "calibration": _calibration(calibration),
        "ant": _ambient_noise(ant),
        "ltv": _time_varying(ltv),
    }
    return pd.DataFrame(
        {"experiment": experiment, **claim._asdict()}
        for experiment, claims in groups.items()
        for claim in claims
    )


def _verdict(value: float, holds: bool) -> str:
    return "not run" if np.isnan(value) else "holds" if holds else "does not hold"


def _number(
    claim: str, measure: str, published: float, value: Any, within: float, reason: str
) -> Claim:
    verdict = _verdict(float(value), abs(float(value) - published) <= within)
    return Claim(
        claim, measure, f"{published:g}", float(value), f"within {within:g}", reason, verdict
    )


def _below(claim: str, measure: str, value: Any, limit: float, reason: str) -> Claim:
    verdict = _verdict(float(value), float(value) < limit)
    return Claim(claim, measure, "in words", float(value), f"below {limit:g}", reason, verdict)


def _added(claim: Claim) -> Claim:
    """A check of ours, which the paper does not claim."""
    return claim._replace(published="not claimed")


def _at(array: xr.DataArray, **labels: Any) -> float:
    """The value at `labels`, or NaN if this run's settings left it out."""
    try:
        return float(array.sel(labels))
    except KeyError:
        return np.nan


def _rms(values: xr.DataArray) -> float:
    return float(np.sqrt((values**2).mean()))


def _single_observation(lti: xr.Dataset) -> Iterator[Claim]:
    chance = "a 95% band misses more only rarely"
    yield _below(
        "The taps are recovered from one noisy pair",
        "share of true taps outside 2 standard deviations",
        (abs(lti.h_mean - lti.h_true) > 2 * lti.h_std).mean(),
        0.2,
        chance,
    )
    yield _below(
        "The posterior denoises the output",
        "RMS error over that of the observation",
        _rms(lti.denoised_mean - lti.clean) / _rms(lti.y - lti.clean),
        0.5,
        "at least half the noise goes",
    )
    lower, upper = lti.magnitude_band
    yield _below(
        "Uncertainty carries over to the frequency response",
        "share of true magnitudes outside the 95% band",
        ((lti.magnitude_true < lower) | (lti.magnitude_true > upper)).mean(),
        0.2,
        chance,
    )
    yield _below(
        "The posterior CCF improves on the observed CCF",
        "RMS error over that of the observed CCF",
        _rms(lti.ccf_mean - lti.ccf_true) / _rms(lti.ccf_observed - lti.ccf_true),
        1,
        "any gain counts",
    )
    sampling = round(3 / np.sqrt(lti.sizes["draw"]), 2)
    for claim, drawn, formula in (
        (
            "Output variance is signal-dependent, as derived",
            lti.denoised_std_of_draws**2,
            lti.denoised_std**2,
        ),
        (
            "The averaged periodogram tends to the ensemble spectrum",
            lti.periodogram_of_draws,
            lti.ensemble_spectrum,
        ),
    ):
        gap = abs(drawn / formula - 1).median()
        yield _below(
            claim,
            "median relative gap between draws and formula",
            gap,
            sampling,
            "two standard errors of the draws",
        )


def _calibration(calibration: xr.Dataset) -> Iterator[Claim]:
    paper = calibration.sel(estimator="paper")
    for (pairs, level), (coverage, width) in PUBLISHED_CALIBRATION.items():
        where = f"of {level:.0%} intervals at {pairs} pair{'s' * (pairs > 1)}"
        measured = 100 * _at(paper.coverage, pairs=pairs, level=level)
        yield _number(
            f"Coverage {where}",
            "percent",
            coverage,
            measured,
            1.5,
            "sampling error of two studies of 100 replicates",
        )
        measured = _at(paper.width, pairs=pairs, level=level)
        yield _number(
            f"Width {where}",
            "mean width",
            width,
            measured,
            0.003,
            "rounding, and the noise of stochastic training",
        )
    shortfall = (paper.level - paper.coverage).max()
    yield _below(
        "The intervals are conservative",
        "largest shortfall of coverage",
        shortfall,
        0,
        "every level must be exceeded",
    )
    width = paper.width.isel(level=0)
    steps = width.diff("pairs")
    yield _below(
        "More pairs tighten the posterior",
        "largest change in width",
        steps.max() if steps.size else np.nan,
        0,
        "every step must narrow it",
    )
    yield _below(
        "More pairs contract it substantially",
        "width at 50 pairs over width at 1",
        _at(width, pairs=50) / _at(width, pairs=1),
        0.5,
        "we ask for a halving; the data allow a factor of 7",
    )
    ratio = width / calibration.width.sel(estimator="elbo").isel(level=0)
    yield _below(
        "The objective is the ELBO, with the KL counted once",
        "largest relative gap to the ELBO's widths",
        abs(ratio - 1).max(),
        0.03,
        "the accuracy of stochastic training",
    )


def _ambient_noise(ant: xr.Dataset) -> Iterator[Claim]:
    one_seed = "the paper ran one seed, and two seeds differ by up to this"
    for (quantization, statistic), published in PUBLISHED_TARGET_ERROR.items():
        for estimator, value in zip(("mir", "ccf"), published, strict=True):
            sweep = ant.target_error.sel(estimator=estimator, quantization=quantization)
            if isinstance(statistic, int):
                measure, measured = f"at {statistic:,} pairs", _at(sweep, pairs=statistic)
            else:
                measure, measured = f"{statistic} over the sweep", getattr(sweep, statistic)()
            claim = f"Target-curve error of {estimator.upper()}, {PRECISION[quantization]}"
            yield _number(claim, measure, value, measured, 0.065, one_seed)

    lead = "any lead counts; the robustness target tests it over seeds"
    for quantization, precision in PRECISION.items():
        mir, ccf, fair = ant.target_error.sel(
            quantization=quantization, estimator=["mir", "ccf", "ccf_symmetric"]
        )
        yield _below(
            f"MIR has a lower mean error than CCF, {precision}",
            "MIR minus CCF",
            mir.mean() - ccf.mean(),
            0,
            lead,
        )
        yield _below(
            f"MIR has a lower error floor than CCF, {precision}",
            "MIR minus CCF",
            mir.min() - ccf.min(),
            0,
            lead,
        )
        yield _added(
            _below(
                f"MIR's lead remains when CCF also uses both directions, {precision}",
                "MIR minus CCF with its halves averaged",
                mir.mean() - fair.mean(),
                0,
                lead,
            )
        )
        worst = (
            ant.velocity_error.sel(quantization=quantization, estimator=["mir", "ccf"])
            .isel(pairs=-1)
            .max()
        )
        yield _below(
            f"Both methods recover the velocity, {precision}",
            "worse error of our smooth fit at all pairs, percent",
            worst,
            5,
            "a useful phase velocity",
        )

    full = ant.sel(quantization="none")
    mir, ccf = full.sel(estimator="mir"), full.sel(estimator="ccf")
    matching = mir.pairs[mir.target_error <= ccf.target_error[-1]]
    share = matching.min() / mir.pairs[-1] if matching.size else np.inf
    yield _below(
        "MIR needs fewer observations",
        "share of the pairs at which it matches CCF's last error",
        share,
        1,
        lead,
    )
    gap = (mir.target_misfit - ccf.target_misfit).sel(pairs=ant.attrs["shown_pairs"])
    for name, part in (
        ("below 1 Hz", gap.misfit_frequency < 1),
        ("above 2 Hz", gap.misfit_frequency > 2),
    ):
        yield _below(
            f"MIR's misfit valley is deeper {name}",
            "MIR minus CCF along the true curve",
            gap.where(part).mean(),
            0,
            lead,
        )
    yield _below(
        "The misfit map identifies the velocity",
        "error of MIR's map minimum at all pairs, percent",
        mir.map_minimum_error[-1],
        5,
        "a useful phase velocity",
    )
    yield _below(
        "MIR gives a more accurate velocity",
        "MIR minus CCF under our smooth fit, percentage points",
        (mir.velocity_error - ccf.velocity_error).mean(),
        0,
        lead,
    )
    for estimator, name in (("mir", "MIR"), ("exact", "The exact posterior (ours)")):
        gain = full.spectrum_gain.sel(estimator=estimator)[-1]
        row = _below(
            f"{name} keeps the transfer function's amplitude",
            "relative error of its gain at all pairs",
            abs(gain - 1),
            0.2,
            "a rough amplitude would do",
        )
        yield row if estimator == "mir" else _added(row)


def _time_varying(ltv: xr.Dataset) -> Iterator[Claim]:
    yield _number(
        "The series gives this many windows", "count", PUBLISHED_WINDOWS, ltv.windows, 0, "a count"
    )
    reason = "tracking must beat ignoring time; the paper gives no figure"
    for estimator, claim in {
        "printed": "The model tracks the response, with the objective as printed",
        "sampled": "The model tracks the response, with the sampled loss",
        "unsquared": "The model tracks the response, with the unsquared norm",
        "amortized": "The model tracks the response, as configured here",
        "gp": "Our global GP tracks the response",
    }.items():
        ratio = _at(ltv.rmse, estimator=estimator) / _at(ltv.rmse, estimator="static")
        if estimator == "amortized":
            claim += f" ({ltv.variant.sel(estimator=estimator).item()})"
        row = _below(claim, "tap RMSE over that of one static filter", ratio, 1, reason)
        yield _added(row) if estimator in ("amortized", "gp") else row
