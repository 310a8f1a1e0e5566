import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import xarray as xr
import yaml
from released import todays_config
from runs import (
    ROOT,
    TAPWISE,
    assert_long_names,
    assert_same_results,
    commit_all,
    planned,
    run,
    snakemake,
)

from tapwise.paper.report.robustness import over_seeds, scores
from tapwise.paper.report.verdicts import judge
from tapwise.paper.workflow.config import EXPERIMENTS
from tapwise.paper.workflow.config_files import settings_in
from tapwise.paper.workflow.figures import listed_figures
from tapwise.paper.workflow.full_results import first_full_result

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("workflow")]
FIGURES = {
    name: figure
    for name, figure in listed_figures(todays_config({})).items()
    if EXPERIMENTS[figure["experiment"]].is_default
}
SUMMARIES = ("lti", "calibration", "ant", "ltv")
SOLVERS = dict.fromkeys(SUMMARIES, "flipout")
CLOSED_FORM = "--config", "calibration={solver: meanfield}", "ant={model: {solver: meanfield}}"


def summaries(folder, file="summary.nc"):
    return {name: xr.load_dataset(folder / "results" / name / file) for name in SUMMARIES}


def judged(found, repeats, seeds=None):
    results = {name: {"summary": found[name], "repeats": repeats[name]} for name in found}
    return judge(results, seeds, SOLVERS)


@contextlib.contextmanager
def edited(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    try:
        yield
    finally:
        path.write_text(text)


def test_outputs_have_their_public_shapes(finished):
    found = summaries(finished)
    assert (
        found["calibration"].coverage.dims
        == found["calibration"].width.dims
        == ("estimator", "pairs", "level")
    )
    assert {"paper", "exact"} <= set(found["calibration"].estimator.values)
    errors = found["ant"].target_error
    assert errors.dims == ("estimator", "quantization", "pairs")
    assert errors.sel(estimator=["mir", "ccf"], quantization=["none", "one_bit"]).notnull().all()
    assert found["ltv"].rmse.sel(estimator="gp") < found["ltv"].rmse.sel(estimator="static")
    covered = xr.load_dataset(finished / "results/rician/summary.nc").coverage
    assert (abs(covered.sel(model="law") - 0.95) < 0.03).all()
    assert covered.sel(model="constant_noise", loudness="loud") < 0.92
    for name in FIGURES:
        assert (finished / f"results/figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (finished / f"results/figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        fonts = re.findall(
            rb"/Subtype /(\w*Type\d)", (finished / f"results/figures/{name}.pdf").read_bytes()
        )
        assert set(fonts) == {b"Type0", b"CIDFontType2"}  # that is, TrueType


def test_the_steps_own_responses_average_to_the_sweeps(finished):
    steps = xr.load_dataset(finished / "results/ant/steps.nc").h_mean.sel(quantization="none")
    for estimator, tolerance in (("ccf", 1e-9), ("ccf_symmetric", 1e-9), ("mir", 0.1)):
        first, last = (
            xr.load_dataset(
                finished / f"results/ant/fits/{estimator}/none/{pairs}.nc"
            ).h_mean.values
            for pairs in (40, 80)
        )
        by_step = steps.sel(estimator=estimator).values
        assert by_step[0] == pytest.approx(first, abs=tolerance * first.std())
        assert by_step.mean(0) == pytest.approx(last, abs=tolerance * last.std())


def test_every_file_has_provenance_units_and_long_names(finished):
    for path in (finished / "results").rglob("*.nc"):
        dataset = xr.load_dataset(path)
        assert dataset.format_version == 9
        assert "numpy" in json.loads(dataset.versions)
        assert json.loads(dataset.settings).get("seed") == dataset.attrs.get("seed")
        numeric = [
            name for name, variable in dataset.variables.items() if variable.dtype.kind in "fi"
        ]
        assert [name for name in numeric if "units" not in dataset[name].attrs] == [], path
        assert_long_names(dataset)


def test_report_is_self_contained_and_shows_the_results(finished):
    page = (finished / "results/report.html").read_text()
    assert len(re.findall('<img src="data:', page)) == page.count("src=") == len(FIGURES)
    assert page.rindex('class="headline ') < page.index('class="verdict ') < page.index("<img")
    assert page.count('class="verdict ') == len(pd.read_csv(finished / "results/claims.csv"))
    assert f"{summaries(finished)['ltv'].rmse.sel(estimator='gp').item():.4f}" in page
    assert "not a test of the paper" in page


def test_the_report_opens_with_the_abstract_and_numbers_the_papers_figures(finished):
    page = (finished / "results/report.html").read_text()
    opening = re.findall('<td class="p">(.*?)<br>', page)[:3]
    for headline, words in zip(
        opening, ("single noisy pair", "error floor", "tracks"), strict=True
    ):
        assert words in headline
    papers = page[: page.index('id="ours"')]
    shown = re.findall(r"(?s)<b>Figure ([BCD]\.\d+)[ab]?\.</b>.*?--cores 1 figure_(\d+)", papers)
    assert len(shown) == papers.count("<img")
    expected = [(f"{letter}.{n}", str(n)) for n, letter in enumerate("BBBBBCCCCDDD", 1)]
    assert list(dict.fromkeys(shown)) == expected


def test_every_table_of_the_report_and_its_headline_numbers_are_latex_too(finished):
    page, folder = (finished / "results/report.html").read_text(), finished / "results/latex"
    names = re.findall(r"<caption>.*results/latex/(\w+\.tex)", page)
    assert len(set(names)) == page.count("<table>") > 10
    assert {path.name for path in folder.glob("*.tex")} == {*names, "numbers.tex"}
    width = summaries(finished)["calibration"].width.sel(estimator="exact").values[0, 0]
    assert rf"\% & {width:.4f} &" in (folder / "calibration.tex").read_text()
    defined = re.findall(r"newcommand\{\\(.*?)\}\{(.*)\}", (folder / "numbers.tex").read_text())
    assert all(name.isalpha() for name, _ in defined) and len(dict(defined)) == len(defined)
    claims = pd.read_csv(finished / "results/claims.csv", index_col="macro")
    assert dict(defined)["tapwiseTapError"] == f"{claims.reproduced['tapwiseTapError']:.3g}"


def test_a_plain_copy_of_a_finished_project_is_current_once_it_is_touched(finished, tmp_path):
    """Snakemake compares the dates of scripts and results, which `cp -r` does not keep."""
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True, copy_function=shutil.copy)
    for script in tmp_path.glob("workflow/scripts/*.py"):
        script.touch()
    assert "simulate_ant" in planned(tmp_path)
    snakemake(tmp_path, "--touch")
    assert planned(tmp_path) == {}


def test_a_figure_of_the_paper_builds_only_what_it_needs(finished):
    def rules(number):
        return planned(finished, f"figure_{number}", "--forceall")

    assert rules(1) == {"select_input": 1, "simulate_lti": 1, "draw_figure": 1}
    assert rules(6) == {"simulate_ant": 1, "draw_figure": 1}
    sweep = {"simulate_ant": 2, "sum_ant_statistics": 2, "fit_ant_mir": 1, "fit_ant_ccf": 1}
    assert rules(7) == sweep | {"fit_ant_exact": 1, "map_ant_misfit": 4, "draw_figure": 1}
    assert rules(9) == sweep | {"map_ant_spectrum": 2, "draw_figure": 2}
    assert not {"fit_ltv_gp", "fit_ltv_baselines"} & rules(12).keys()


def test_the_papers_numbers_come_from_flipout_which_lands_near_the_optimum(finished):
    claims = pd.read_csv(finished / "results/claims.csv")
    is_papers = claims.claim.str.match("Coverage of|Width of|Target-curve error of MIR,")
    assert claims.method[is_papers].tolist() == ["Flipout"] * 18
    assert claims.method.notna().all()
    training = xr.load_dataset(finished / "results/training.nc")
    assert training.fit_count.values.tolist() == [1, 10, 10, 2, 2]
    # Above zero, since training leaves noise in each width that the closed form has not.
    assert ((training.width_gap > 0.1) & (training.width_gap < 25)).all()
    assert (training.mean_gap < 10).all()
    xr.testing.assert_allclose(training.score, training.optimum_score, rtol=0.15)


def test_a_run_records_its_config_and_commit_and_a_new_commit_refits_nothing(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    snakemake(tmp_path)  # for the report, whose template has moved
    assert "at commit" not in (tmp_path / "results/report.html").read_text()
    again = [sys.executable, "-m", "snakemake", "--dry-run", "--configfile", "results/config.yaml"]
    assert "Nothing to be done" in run([*again, "--cores", 2], tmp_path)
    commit = commit_all(tmp_path, "Snakefile")
    assert planned(tmp_path) == {"write_report": 1}
    with edited(tmp_path / "Snakefile", "# Reproduces", "# It reproduces"):
        snakemake(tmp_path)
    page = (tmp_path / "results/report.html").read_text()
    assert commit in page and "with uncommitted changes" in page


def test_snakemakes_own_report(finished, tmp_path):
    snakemake(finished, "--report", tmp_path / "own.html")
    assert "lti_taps" in (tmp_path / "own.html").read_text()


def test_a_second_run_has_nothing_to_do_and_one_figure_rebuilds_alone(finished):
    assert "Nothing to be done" in snakemake(finished)
    figure = "results/figures/ant_misfit_mir.png"
    (finished / figure).unlink()
    assert planned(finished, figure) == {"draw_figure": 1}
    snakemake(finished)
    assert (finished / figure).exists()


def test_an_edit_reruns_what_depends_on_it_and_no_more(finished):
    source = finished / "src/tapwise"
    with edited(source / "present/style.py", "#0072B2", "#0072B3"):
        assert planned(finished) == {"draw_figure": len(FIGURES), "write_report": 1}
    with edited(source / "paper/calibration/figures.py", "Coverage (%)", "Percent"):
        assert planned(finished) == {"draw_figure": 2, "write_report": 1}
    with edited(
        source / "core/numerics/gram.py", '"""Gram matrices', '# A remark.\n"""The Gram matrices'
    ):
        assert planned(finished) == {}
    downstream = {"draw_figure", "judge_claims", "write_report"}
    with edited(source / "paper/lti/flipout.py", "MOMENTUM = 0.9", "MOMENTUM = 0.8"):
        jobs = planned(finished)
        assert [jobs[rule] for rule in ("fit_lti", "replicate_lti", "fit_ant_mir")] == [1, 1, 2]
        assert not {"sum_ant_statistics", "fit_ant_exact", "train_ltv_amortized"} & jobs.keys()
    assert (
        set(planned(finished, "--config", "ant={draws: 30}"))
        == {"map_ant_misfit", "map_ant_spectrum", "summarize_ant"} | downstream
    )
    assert planned(finished, "--config", "ant={pairs: 120}")["simulate_ant"] == 1


def test_robustness_repeats_both_experiments_for_each_seed(finished):
    jobs = planned(finished, "robustness")
    assert (jobs["simulate_ant"], jobs["train_ltv_amortized"], jobs["summarize_robustness"]) == (
        4,
        2,
        1,
    )
    snakemake(finished, "results/robustness/seed2/ltv/data.nc")
    other, default = (
        xr.load_dataset(finished / f"results/{base}ltv/data.nc")
        for base in ("robustness/seed2/", "")
    )
    assert other.seed == 2
    assert not other.y.equals(default.y)

    found = summaries(finished)
    shifted = [
        found["ltv"].assign(rmse=found["ltv"].rmse + gap * (found["ltv"].estimator == "gp"))
        for gap in (0, 1, 2)
    ]
    table = over_seeds({seed: scores(found["ant"], ltv) for seed, ltv in enumerate(shifted)})
    difference = table.sel(score="ltv rmse: gp - static")
    assert float(difference.upper - difference["mean"]) == pytest.approx(4.3027 / 3**0.5, rel=1e-4)


def test_verdicts_turn_when_the_results_are_wrong(finished):
    found = summaries(finished)
    # With its few parts, the small run's own intervals are too wide to decide much.
    repeats = {
        name: dataset.isel(repeat=[0, 0])
        for name, dataset in summaries(finished, "repeats.nc").items()
    }

    def verdict(claim, experiment, variable, value, **labels):
        changed = found[experiment].copy(deep=True)
        changed[variable].loc[labels] = value
        table = judged(found | {experiment: changed}, repeats)
        return table[table.claim.str.contains(claim)].verdict.iloc[0]

    cases = [
        (
            "Width of 90% intervals at 1 pair",
            "calibration",
            "width",
            0.125,
            0.13,
            {"estimator": "paper"},
        ),
        (
            "Coverage of 95% intervals at 1 pair",
            "calibration",
            "coverage",
            0.99,
            0.97,
            {"estimator": "paper"},
        ),
        ("conservative", "calibration", "coverage", 0.99, 0.93, {"estimator": "paper"}),
        ("error of MIR, 1 bit", "ant", "target_error", 0.25, 0.35, {"estimator": "mir"}),
        ("lower mean error", "ant", "target_error", 0.0, 2.0, {"estimator": "mir"}),
        ("fewer observations", "ant", "target_error", 0.0, 2.0, {"estimator": "mir"}),
        ("identifies the velocity", "ant", "map_minimum_error", 1.0, 40.0, {}),
        ("as printed", "ltv", "rmse", 0.001, 0.5, {"estimator": "printed"}),
        ("taps are recovered", "lti", "h_mean", found["lti"].h_true, 5.0, {}),
    ]
    for claim, experiment, variable, right, wrong, labels in cases:
        assert verdict(claim, experiment, variable, right, **labels) == "holds", claim
        assert verdict(claim, experiment, variable, wrong, **labels) == "does not hold", claim
    assert verdict("at 50 pairs", "calibration", "width", 0.089) == "not run"


def test_a_lead_within_the_sampling_error_is_inconclusive_until_further_seeds_decide(finished):
    found, repeats = summaries(finished), summaries(finished, "repeats.nc")

    def with_lead(points):
        ant = found["ant"].copy(deep=True)
        ant.velocity_error.loc["mir"] = ant.velocity_error.loc["ccf"] - points
        return ant

    def row(leads=None):
        seeds = leads and over_seeds(
            {seed: scores(with_lead(lead), found["ltv"]) for seed, lead in enumerate(leads)}
        )
        table = judged(found | {"ant": with_lead(0.04)}, repeats, seeds).set_index("claim")
        return table.loc["MIR gives a more accurate velocity"]

    alone = row()
    assert (alone.verdict, alone.basis) == (
        "inconclusive",
        "2 disjoint sets of pairs, in closed form",
    )
    assert alone.lower < alone.reproduced == pytest.approx(-0.04)
    assert row([0.5, 0.6, 0.4]).verdict == "holds"
    assert row([-0.5, -0.6, -0.4]).verdict == "does not hold"
    assert row([0.1, -0.05, 0.07]).verdict == "inconclusive"


def test_the_papers_network_gets_no_verdict_until_it_is_trained(finished):
    claims = pd.read_csv(finished / "results/claims.csv").query("experiment == 'ltv'")
    in_words = claims[claims.published == "in words"]
    assert in_words.verdict.tolist() == ["not run"] * 2
    assert in_words.reason.str.contains("snakemake --cores 2 ltv_paper").all()
    assert "train_ltv_paper" not in planned(finished, "--forceall")
    assert planned(finished, "results/ltv/fits/paper.nc") == {"train_ltv_paper": 1}


def test_the_closed_form_stays_an_option_and_is_named(finished, tmp_path):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    snakemake(tmp_path, "results/claims.csv", "results/training.nc", *CLOSED_FORM)
    claims = pd.read_csv(tmp_path / "results/claims.csv")
    assert not claims.query("experiment != 'lti'").method.str.contains("Flipout").any()
    assert (claims.method == "closed form").sum() >= 18
    closed = xr.load_dataset(tmp_path / "results/training.nc").isel(study=slice(1, None))
    assert max(closed.mean_gap.max(), closed.width_gap.max()) < 1e-9


def test_killed_and_resumed_on_one_core_gives_the_same_arrays(finished, tmp_path):
    command = [*TAPWISE, "reproduce", "--small", "--cores", "1"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **quiet) as process:
        while len(list(tmp_path.glob("results/**/*.nc"))) < 12:
            assert process.poll() is None
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGKILL)
    written = sorted(tmp_path.glob("results/**/*.nc"), key=os.path.getmtime)
    # The last job may have written its files without Snakemake having recorded that.
    done = {path: path.stat().st_mtime_ns for path in written[:-4]}
    shard = tmp_path / "results/ant/.tapwise-0.partial"
    shard.parent.mkdir(exist_ok=True)
    shard.write_text("half a file")

    assert "locked" in run(command, tmp_path, succeeds=False)
    printed = run([*command, "--resume"], tmp_path)

    assert re.search(r"(?m)^(\d+) of \1 jobs done$", printed)
    # A slower machine adds more lines of progress, and nothing else.
    assert len([line for line in printed.splitlines() if " jobs done" not in line]) < 30
    assert {path: path.stat().st_mtime_ns for path in done} == done
    assert not shard.exists()
    assert not any(yaml.safe_load((tmp_path / "config.yaml").read_text()).values())
    assert_same_results(tmp_path, finished)


def test_small_results_do_not_count_as_full_ones(finished):
    configs = map(settings_in, (ROOT / "config.yaml", ROOT / "workflow/small.yaml"))
    assert first_full_result(finished / "results", *configs) is None
