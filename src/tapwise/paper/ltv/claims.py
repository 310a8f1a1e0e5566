"""What the paper says of experiment 3. Its network is judged only where it has been trained."""

from collections.abc import Iterator

import xarray as xr

from tapwise.paper.shared.claims import NOT_CLAIMED, SIZE, Claim, at

PUBLISHED_WINDOWS = 291
TRACKS = "The paper's network tracks the response"
HOW_TO_TRAIN = "to train it, which takes hours: snakemake --cores 2 ltv_paper"
AGAINST_STATIC = "tap RMSE over that of one static filter"
MUST_BEAT_STATIC = "tracking must beat ignoring time; the paper gives no figure"
PAPERS_NETWORK = "the paper's network"
OURS = {
    "amortized": "Our network tracks the response",
    "printed": "Our network tracks the response, with the objective as printed",
    "sampled": "Our network tracks the response, with the sampled loss",
    "unsquared": "Our network tracks the response, with the unsquared norm",
    "gp": "Our global GP tracks the response",
}


def claims(ltv: xr.Dataset) -> Iterator[Claim]:
    yield Claim(
        "The series gives this many windows",
        "count",
        ltv.windows,
        0,
        "a count",
        published=PUBLISHED_WINDOWS,
        method="counting",
    )
    ratio, trained = (
        ltv.rmse / at(ltv.rmse, estimator="static"),
        "paper" in ltv.estimator,
    )
    yield Claim(
        TRACKS,
        AGAINST_STATIC,
        at(ratio, estimator="paper"),
        1,
        MUST_BEAT_STATIC if trained else HOW_TO_TRAIN,
        macro="TrackingErrorPaper",
        method=PAPERS_NETWORK,
        span=SIZE,
    )
    yield Claim(
        "The paper's network follows the response's changes closely",
        "share of the true variation that it misses",
        1 - at(ltv.followed, estimator="paper"),
        0.5,
        "we ask it to follow more than half" if trained else HOW_TO_TRAIN,
        macro="VariationMissed",
        method=PAPERS_NETWORK,
        span=SIZE,
    )
    for estimator, text in OURS.items():
        if estimator in ltv.estimator:
            yield Claim(
                text,
                AGAINST_STATIC,
                at(ratio, estimator=estimator),
                1,
                MUST_BEAT_STATIC,
                published=NOT_CLAIMED,
                macro=f"TrackingError{estimator.title()}",
                method="our global GP" if estimator == "gp" else "our network",
                span=SIZE,
            )


def repeats_for(ltv: xr.Dataset, repeats: xr.Dataset) -> xr.Dataset:
    """Repeats for every estimator of the summary `ltv`, from those of the GP and the static filter.

    A network is too slow to train on many noise draws, so the GP's scatter stands in for its own.
    """
    sources = ["static" if name == "static" else "gp" for name in ltv.estimator.values]
    return repeats.sel(estimator=sources).assign(
        estimator=ltv.estimator.values, windows=ltv.windows
    )
