"""The `long_name` of each stored variable that belongs to no one experiment, or to several."""

from importlib import import_module
from pathlib import Path

FOLDERS = Path(__file__).parents[1]

LONG_NAMES = {
    "time": "time",
    "lag": "lag of the impulse response",
    "frequency": "frequency",
    "bound": "quantile at each end of a band",
    "estimator": "estimator",
    "pairs": "number of pairs of signals",
    "seed": "seed of the random streams",
    "u": "input signal",
    "y": "observed output",
    "clean": "output before noise is added",
    "noise_std": "standard deviation of the added noise",
    "noise_variance": "noise variance that the fit assumed or learned",
    "h_true": "true impulse response",
    "h_mean": "estimated impulse response",
    "h_std": "standard deviation of h_mean",
    "h_covariance": "posterior covariance of the taps",
    "row": "row of the Earthquakes table",
    "column": "column of the Earthquakes table, after the label",
    "label": "class label of the Earthquakes table",
}
# Those that differ from one file or folder under results/ to another.
BY_PLACE = {
    "earthquakes.nc": {"value": "value of the Earthquakes table"},
    "training.nc": {
        "study": "set of fits",
        "experiment": "experiment that the fits belong to",
        "fit_count": "number of fits",
        "mean_gap": "largest relative distance of a fit's mean from the optimum's",
        "width_gap": "RMS relative gap of the taps' deviations to the optimum's",
        "score": "mean 90% width, or for ambient noise the mean target-curve error",
        "optimum_score": "the score of the closed-form optimum",
    },
    "robustness": {
        "score": "name of the score or claim",
        "value": "the score at each seed",
        "mean": "mean over the seeds",
        "lower": "lower end of the mean's 95% interval",
        "upper": "upper end of the mean's 95% interval",
        "smallest": "smallest value over the seeds",
        "largest": "largest value over the seeds",
    },
}


def long_names_for(path: Path) -> dict[str, str]:
    names = LONG_NAMES | BY_PLACE.get(path.parent.name, {}) | BY_PLACE.get(path.name, {})
    # Not from the list of experiments, since every job would then rerun when that list grows.
    for folder in path.parts[:-1]:
        if folder.isidentifier() and (FOLDERS / folder / "variables.py").is_file():
            names |= import_module(f"tapwise.paper.{folder}.variables").LONG_NAMES
    return names
