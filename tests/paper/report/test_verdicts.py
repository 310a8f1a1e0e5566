"""Estimators that are wrong in known ways lose the verdicts that they should, and no others."""

import numpy as np
import pytest
import xarray as xr
import yaml
from runs import ROOT

from tapwise.core.numerics.gaussian import Gaussian
from tapwise.paper.ant import claims as ant
from tapwise.paper.ant.medium import expected_coherency
from tapwise.paper.ant.resampling import misfit_scores
from tapwise.paper.lti import claims as lti
from tapwise.paper.lti.evaluate import evaluate, on_fresh_noise
from tapwise.paper.lti.experiment import model_of
from tapwise.paper.lti.simulate import bandpass, observe
from tapwise.paper.lti.solvers import solve
from tapwise.paper.report.robustness import over_seeds
from tapwise.paper.report.verdicts import judge_experiment
from tapwise.paper.shared.repeats import described, resample
from tapwise.paper.shared.statistics import valid_statistics

CONFIG = yaml.safe_load((ROOT / "config.yaml").read_text())
ANT, STEPS, LAGS = CONFIG["ant"], 15, 300
# Of one step's response. They give about the published mean errors at full precision.
NOISE = {"mir": 0.00095, "ccf": 0.00125}
MIR, CCF = (f"Target-curve error of {name}, full precision" for name in ("MIR", "CCF"))
LEAD, LOWER = (
    claim.format("full precision") for claim in (ant.PUBLISHED_LEAD, ant.LOWER_MEAN_ERROR)
)
FAULTS = {
    "none": lambda mir, ccf, rng: (mir, ccf),
    "swapped": lambda mir, ccf, rng: (ccf, mir),
    "shifted": lambda mir, ccf, rng: (np.roll(mir, 1, axis=1), ccf),
    "random": lambda mir, ccf, rng: (rng.standard_normal(mir.shape), ccf),
}


@pytest.fixture(scope="module")
def response():
    frequency = np.fft.rfftfreq(2 * LAGS, 1 / ANT["field"]["sample_rate"])
    return np.fft.irfft(expected_coherency(frequency, ANT["field"]))[:LAGS]


def sweeps(response, fault, seed, is_resampled=False):
    """A summary of experiment 2, or its repeats. Both estimators see the same noise."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((STEPS, LAGS))
    mir, ccf = FAULTS[fault](*(response + size * noise for size in NOISE.values()), rng)
    taken = resample(STEPS, rng)[:40] if is_resampled else np.arange(STEPS)[None]
    mir, ccf = (misfit_scores(steps, taken, ANT["field"], ANT) for steps in (mir, ccf))
    found = xr.concat([mir, ccf, mir, ccf], "estimator").assign_coords(
        estimator=["mir", "ccf", "exact", "ccf_symmetric"], pairs=1000 * np.arange(1, STEPS + 1)
    )
    unknown = found.target_error * np.nan
    found = found.assign(velocity_error=unknown, spectrum_gain=unknown)
    found = found.expand_dims(quantization=["none", "one_bit"]).assign_attrs(shown_pairs=12000)
    return described(found, STEPS, "steps") if is_resampled else found.isel(repeat=0)


def ant_table(response, fault, seeds=0):
    by_seed = {
        seed: {claim.key: float(claim.value) for claim in ant.claims(sweeps(response, fault, seed))}
        for seed in range(1, seeds + 1)
    }
    summary, repeats = (sweeps(response, fault, 0, each) for each in (False, True))
    table = judge_experiment(
        "ant", summary, repeats, over_seeds(by_seed) if seeds else None, "flipout"
    )
    return table.drop_duplicates("claim").set_index("claim")  # the means over the sweep


@pytest.mark.parametrize(
    ("fault", "lost"),
    [
        ("none", set()),
        ("swapped", {LEAD, LOWER}),
        ("shifted", {MIR, LEAD, LOWER}),
        ("random", {MIR, LEAD, LOWER}),
    ],
)
def test_a_wrong_ambient_noise_estimator_loses_with_one_seed_and_with_eight(response, fault, lost):
    alone, repeated = (ant_table(response, fault, seeds).verdict for seeds in (0, 8))
    assert "holds" not in alone[list(lost)].tolist()
    assert set(repeated[list(lost)]) <= {"does not hold"}
    kept = {MIR, CCF, LEAD, LOWER} - lost
    assert "does not hold" not in alone[list(kept)].tolist()
    if fault != "swapped":  # then seeds may or may not tell the two errors apart
        assert set(repeated[list(kept)]) == {"holds"}


def test_seeds_replace_the_value_with_its_interval_and_narrow_the_tolerance(response):
    alone, repeated = (ant_table(response, "none", seeds).loc[LEAD] for seeds in (0, 8))
    values = [
        float(error.sel(estimator="mir") - error.sel(estimator="ccf"))
        for seed in range(1, 9)
        for error in [sweeps(response, "none", seed).target_error[0].mean("pairs")]
    ]
    assert repeated.reproduced == pytest.approx(np.mean(values))
    assert (repeated.lower + repeated.upper) / 2 == pytest.approx(repeated.reproduced)
    assert repeated.this_seed == alone.reproduced != repeated.reproduced
    one_more_seed = 2.3646 * np.std(values, ddof=1) * (1 + 1 / 8) ** 0.5
    assert alone.tolerance == "within 0.065, and below 0"
    assert repeated.tolerance == f"within {round(one_more_seed, 3):g}, and below 0"
    assert (alone.method, repeated.method) == ("Flipout and CCF",) * 2


@pytest.fixture(scope="module")
def single_pair():
    rng, system = np.random.default_rng(0), CONFIG["lti"]["system"]
    u, h = rng.standard_normal(322), bandpass(16, system["cutoffs"], system["width"])
    clean, y = observe(u, h, pairs=1, noise_std=0.5, rng=rng)
    signals = {"u": ("time", u), "clean": ("time", clean), "y": ("time", y[0])}
    data = xr.Dataset(signals | {"h_true": ("lag", h), "noise_std": 0.5})
    data = data.assign_coords(time=np.arange(322), lag=np.arange(16))
    model = model_of(CONFIG) | {"solver": "meanfield"}
    fit = solve(valid_statistics(u[None], y, range(16)), model, pairs=1)
    return data, fit, on_fresh_noise(data, model, 100, rng)


@pytest.mark.parametrize(
    ("fault", "lost"),
    [
        ("none", set()),
        ("shifted", {lti.CLOSE, lti.HELD, lti.DENOISES, lti.BETTER_CCF}),  # its magnitude is right
        ("random", {lti.CLOSE, lti.DENOISES, lti.BETTER_CCF}),  # its wide bands hold the truth
    ],
)
def test_a_wrong_single_pair_estimator_loses(single_pair, rng, fault, lost):
    data, fit, repeats = single_pair
    fit = {
        "none": fit,
        "shifted": Gaussian(np.roll(fit.mean, 1), fit.covariance, fit.noise_variance),
        "random": Gaussian(rng.normal(0, 0.1, 16), np.eye(16) / 4, fit.noise_variance),
    }[fault]
    table = judge_experiment("lti", evaluate(data, fit, 100, rng), repeats, None, "meanfield")
    table = table.set_index("claim").loc[list(lti.RECOVERY)]
    # A random response's wide band may or may not reach down to the filter's stop bands.
    either = {lti.CARRIES_OVER} if fault == "random" else set()
    assert set(table.index[table.verdict == "does not hold"]) - either == lost
    assert set(table.method) == {"closed form"}
    assert table.lower.min() >= 0
    assert table.upper[table.measure.str.startswith("share")].max() <= 1
