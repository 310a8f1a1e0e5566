"""What the paper says of its intervals' coverage and width."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from tapwise.paper.shared.claims import PERCENT, SIZE, SOLVER, Claim, at

# (pairs, level): (coverage in percent, width)
PUBLISHED_CALIBRATION = {
    (1, 0.90): (97.5, 0.124),
    (1, 0.95): (99.4, 0.147),
    (20, 0.90): (100.0, 0.090),
    (20, 0.95): (100.0, 0.107),
    (50, 0.90): (100.0, 0.089),
    (50, 0.95): (100.0, 0.106),
}
IN_LETTERS = {1: "One", 20: "Twenty", 50: "Fifty", 0.90: "Ninety", 0.95: "NinetyFive"}
CONTRACTION = "More pairs contract it substantially"


def claims(calibration: xr.Dataset) -> Iterator[Claim]:
    yield from _table(calibration.sel(estimator="paper"))
    yield from _in_words(calibration.sel(estimator="paper"), calibration.sel(estimator="elbo"))


def _table(paper: xr.Dataset) -> Iterator[Claim]:
    for (pairs, level), (coverage, width) in PUBLISHED_CALIBRATION.items():
        where = f"of {level:.0%} intervals at {pairs} {'pairs' if pairs > 1 else 'pair'}"
        macro = f"{IN_LETTERS[level]}At{IN_LETTERS[pairs]}"
        yield Claim(
            f"Coverage {where}",
            "percent",
            100 * at(paper.coverage, pairs=pairs, level=level),
            1.5,
            "sampling error of two studies of 100 replicates",
            published=coverage,
            macro=f"Coverage{macro}",
            span=PERCENT,
        )
        yield Claim(
            f"Width {where}",
            "mean width",
            at(paper.width, pairs=pairs, level=level),
            0.003,
            "rounding, and the noise of stochastic training",
            published=width,
            macro=f"Width{macro}",
            span=SIZE,
        )


def _in_words(paper: xr.Dataset, elbo: xr.Dataset) -> Iterator[Claim]:
    yield Claim(
        "The intervals are conservative",
        "largest shortfall of coverage",
        (paper.level - paper.coverage).max(["pairs", "level"]),
        0,
        "every level must be exceeded",
    )
    width = paper.width.isel(level=0)
    yield Claim(
        "More pairs tighten the posterior",
        "largest change in width",
        width.diff("pairs").max("pairs") if len(width.pairs) > 1 else np.nan,
        0,
        "every step must narrow it",
    )
    yield Claim(
        CONTRACTION,
        "width at 50 pairs over width at 1",
        at(width, pairs=50) / at(width, pairs=1),
        0.5,
        "we ask for a halving; the data allow a factor of 7",
        macro="WidthRatio",
        span=SIZE,
    )
    yield Claim(
        "The objective is the ELBO, with the KL counted once",
        "largest relative gap to the ELBO's widths",
        abs(width / elbo.width.isel(level=0) - 1).max("pairs"),
        0.03,
        "the accuracy of stochastic training",
        method=f"{SOLVER}, against the ELBO's closed form",
        span=SIZE,
    )
