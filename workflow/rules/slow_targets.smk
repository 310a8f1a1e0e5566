# `ltv_paper` and `robustness` are too slow for the default run. It uses their results where they
# exist, and never starts them, not even when they are out of date.

import re

PAPER_FIT = "results/ltv/fits/paper.nc"
# A target counts as requested if the command line names `full`, or the target, its rule or its file.
SLOW_TARGETS = {
    "ltv_paper": ("full", "ltv_paper", PAPER_FIT),
    "robustness": ("full", "robustness", "robustness/summary.nc", "robustness/summary.csv"),
}


def is_requested(target):
    named = [*workflow.dag_settings.targets, *workflow.dag_settings.forcerun]
    return any(str(name).endswith(SLOW_TARGETS[target]) for name in named)


def only_if_requested(target, inputs):
    """The inputs of a slow rule. Given one that cannot be made, Snakemake leaves its outputs be."""

    def chosen(wildcards):
        if not workflow.is_main_process or is_requested(target):
            return inputs
        return f"a request for the target {target}"

    return chosen


def if_available(target, path):
    return [path] if is_requested(target) or Path(PREFIX, path).exists() else []


def paper_fit(wildcards):
    return if_available("ltv_paper", PAPER_FIT) if wildcards.run == "results" else []


def seed_summaries(experiment):
    numbers = range(1, config["robustness"]["seeds"] + 1)
    return [f"results/robustness/seed{number}/{experiment}/summary.nc" for number in numbers]


def robustness_study():
    """The settings and the code that the seeds share with the default run."""
    scripts = sorted(path.stem for path in (ROOT / "workflow/scripts").glob("*.py"))
    shared = [name for name in scripts if re.search("_(ant|ltv)", name) and "paper" not in name]
    return {
        "data": pick(config["data"], *SERIES_KEYS),
        "ant": ANT,
        "ltv": pick(LTV, "system", "amortized"),
        "code": [code(name, solver=SOLVERS["ant"]) for name in shared],
    }
