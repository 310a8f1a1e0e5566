"""What the paper says of experiment 2."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from tapwise.paper.ant.names import PRECISION
from tapwise.paper.shared.claims import IN_WORDS, METHODS, NOT_CLAIMED, SIZE, SOLVER, Claim, at

# (quantization, statistic or pair count): (MIR, CCF)
PUBLISHED_TARGET_ERROR: dict[tuple[str, str | int], tuple[float, float]] = {
    ("none", "mean"): (0.225, 0.245),
    ("none", "min"): (0.188, 0.201),
    ("none", 12000): (0.207, 0.262),
    ("one_bit", "mean"): (0.241, 0.269),
    ("one_bit", "min"): (0.178, 0.221),
    ("one_bit", 15000): (0.191, 0.242),
}
SEED_TOLERANCE = 0.065
PUBLISHED_LEAD = "Target-curve error of MIR minus CCF, {}"
LOWER_MEAN_ERROR = "MIR has a lower mean error than CCF, {}"
LOWER_FLOOR = "MIR has a lower error floor than CCF, {}"
LEAD_REMAINS = "MIR's lead remains when CCF also uses both directions, {}"
MAP_IDENTIFIES = "The misfit map identifies the velocity"
BETTER_VELOCITY = "MIR gives a more accurate velocity"
HOW_TO_REPEAT = "to add more: snakemake --cores 2 robustness"
LEAD, USEFUL = "any lead counts, beyond the sampling error", "a useful phase velocity"
BOTH = f"{SOLVER} and CCF"


def claims(ant: xr.Dataset) -> Iterator[Claim]:
    yield from _published_errors(ant)
    yield from _published_leads(ant)
    for quantization, precision in PRECISION.items():
        ending = "OneBit" if quantization == "one_bit" else ""
        yield from _at_each_precision(ant.sel(quantization=quantization), precision, ending)
    full = ant.sel(quantization="none")
    mir, ccf = full.sel(estimator="mir"), full.sel(estimator="ccf")
    yield from _misfit(mir, ccf, ant.attrs["shown_pairs"])
    yield from _velocity_and_gain(mir, ccf, full.sel(estimator="exact"))


def _published_errors(ant: xr.Dataset) -> Iterator[Claim]:
    for (quantization, statistic), published in PUBLISHED_TARGET_ERROR.items():
        measure, errors = _of_sweep(ant, quantization, statistic)
        for name, method, error, value in zip(
            ("MIR", "CCF"), (SOLVER, "CCF"), errors, published, strict=True
        ):
            yield Claim(
                f"Target-curve error of {name}, {PRECISION[quantization]}",
                measure,
                error,
                SEED_TOLERANCE,
                "two seeds differ by up to this, so it tests the size and not which method leads",
                published=value,
                method=method,
                span=SIZE,
                is_one_seed=True,
            )


def _published_leads(ant: xr.Dataset) -> Iterator[Claim]:
    for (quantization, statistic), (mir, ccf) in PUBLISHED_TARGET_ERROR.items():
        measure, (our_mir, our_ccf) = _of_sweep(ant, quantization, statistic)
        yield Claim(
            PUBLISHED_LEAD.format(PRECISION[quantization]),
            measure,
            our_mir - our_ccf,
            SEED_TOLERANCE,
            "two seeds differ by up to this, and the lead must exceed our sampling error",
            published=round(mir - ccf, 3),
            method=BOTH,
            is_one_seed=True,
            is_lead=True,
        )


def _of_sweep(ant: xr.Dataset, quantization: str, statistic: str | int) -> tuple[str, list[Any]]:
    """The name of a published `statistic`, and its value for MIR and for CCF."""
    errors = ant.target_error.sel(quantization=quantization)
    sweeps = [errors.sel(estimator=name) for name in ("mir", "ccf")]
    if isinstance(statistic, int):
        return f"at {statistic:,} pairs", [at(sweep, pairs=statistic) for sweep in sweeps]
    return f"{statistic} over the sweep", [getattr(sweep, statistic)("pairs") for sweep in sweeps]


def _at_each_precision(sweep: xr.Dataset, precision: str, ending: str) -> Iterator[Claim]:
    """`ending` is that of the macros' names."""
    mir, ccf, both_ways = (
        sweep.target_error.sel(estimator=name) for name in ("mir", "ccf", "ccf_symmetric")
    )
    yield Claim(
        LOWER_MEAN_ERROR.format(precision),
        "MIR minus CCF",
        (mir - ccf).mean("pairs"),
        0,
        LEAD,
        macro=f"MeanGap{ending}",
        method=BOTH,
    )
    by_step = sweep.step_error.sel(estimator="mir") - sweep.step_error.sel(estimator="ccf")
    yield Claim(
        f"MIR has a lower error than CCF from few pairs, {precision}",
        f"MIR minus CCF, mean over disjoint sets of {int(sweep.pairs[0]):,} pairs",
        by_step.mean("pairs"),
        0,
        LEAD,
        method="closed form and CCF",
    )
    yield Claim(
        LOWER_FLOOR.format(precision),
        "MIR minus CCF",
        mir.min("pairs") - ccf.min("pairs"),
        0,
        LEAD,
        macro=f"FloorGap{ending}",
        method=BOTH,
    )
    yield Claim(
        LEAD_REMAINS.format(precision),
        "MIR minus CCF with its halves averaged",
        (mir - both_ways).mean("pairs"),
        0,
        LEAD,
        macro=f"TwoSidedGap{ending}",
        method=BOTH,
        published=NOT_CLAIMED,
    )
    yield Claim(
        f"Both methods recover the velocity, {precision}",
        "worse error of our smooth fit at all pairs, percent",
        sweep.velocity_error.sel(estimator=["mir", "ccf"]).isel(pairs=-1).max("estimator"),
        5,
        USEFUL,
        method=BOTH,
        span=SIZE,
    )


def _misfit(mir: xr.Dataset, ccf: xr.Dataset, shown_pairs: int) -> Iterator[Claim]:
    fewer = mir.target_error.isel(pairs=slice(-1))
    yield Claim(
        "MIR needs fewer observations",
        "MIR's best error with fewer pairs, minus CCF's with all",
        fewer.min("pairs") - ccf.target_error.isel(pairs=-1) if len(fewer.pairs) else np.nan,
        0,
        LEAD,
        method=BOTH,
    )
    gap = (mir.target_misfit - ccf.target_misfit).sel(pairs=shown_pairs)
    frequency = gap.misfit_frequency
    for name, part in (("below 1 Hz", frequency < 1), ("above 2 Hz", frequency > 2)):
        yield Claim(
            f"MIR's misfit valley is deeper {name}",
            "MIR minus CCF along the true curve",
            gap.where(part).mean("misfit_frequency"),
            0,
            LEAD,
            method=BOTH,
        )
    yield Claim(
        MAP_IDENTIFIES,
        "error of MIR's map minimum at all pairs, percent",
        mir.map_minimum_error.isel(pairs=-1),
        5,
        USEFUL,
        macro="MapMinimumError",
        span=SIZE,
    )


def _velocity_and_gain(mir: xr.Dataset, ccf: xr.Dataset, exact: xr.Dataset) -> Iterator[Claim]:
    yield Claim(
        BETTER_VELOCITY,
        "MIR minus CCF under our smooth fit, percentage points",
        (mir.velocity_error - ccf.velocity_error).mean("pairs"),
        0,
        LEAD,
        macro="VelocityGap",
        method=BOTH,
    )
    for sweep, name, published, method in (
        (mir, "MIR", IN_WORDS, SOLVER),
        (exact, "The exact posterior (ours)", NOT_CLAIMED, METHODS["exact"]),
    ):
        yield Claim(
            f"{name} keeps the transfer function's amplitude",
            "relative error of its gain at all pairs",
            abs(sweep.spectrum_gain.isel(pairs=-1) - 1),
            0.2,
            "a rough amplitude would do",
            published=published,
            method=method,
            span=SIZE,
        )
