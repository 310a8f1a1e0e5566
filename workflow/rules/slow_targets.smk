# Some targets are outside the default run: `ltv_paper`, `robustness`, and each experiment that is
# not a default one. That run uses their results where they exist, and never starts them, not even
# when they are out of date.

import re

PAPER_FIT = "results/ltv/fits/paper.nc"
# A target counts as requested if a name on the command line ends in one of these.
SLOW_TARGETS = {
    "ltv_paper": f"full|ltv_paper|{PAPER_FIT}",
    "robustness": r"full|robustness|robustness/summary\.(nc|csv)",
    **{name: f"{name}.*" for name, experiment in EXPERIMENTS.items() if not experiment.is_default},
}


def is_requested(target):
    if SWEPT_EXPERIMENT:
        return target == SWEPT_EXPERIMENT
    named = [*workflow.dag_settings.targets, *workflow.dag_settings.forcerun]
    return any(re.search(f"({SLOW_TARGETS[target]})$", str(name)) for name in named)


def only_if_requested(target, inputs):
    """The inputs of a slow rule. Given one that cannot be made, Snakemake leaves its outputs be.

    It has no setting for "use this file, but never renew it", and it names the targets only after
    the rules are defined.
    """

    def chosen(wildcards):
        if not workflow.is_main_process or is_requested(target):
            return inputs
        return f"a request for the target {target}"

    return chosen


def if_available(target, path):
    return [path] if is_requested(target) or Path(PREFIX, path).exists() else []


def reported():
    """The experiments that the report holds."""
    return [
        name
        for name, experiment in EXPERIMENTS.items()
        if experiment.is_default or if_available(name, f"results/{name}/summary.nc")
    ]


def seed_summaries(experiment):
    numbers = range(1, config["robustness"]["seeds"] + 1)
    return [f"results/robustness/seed{number}/{experiment}/summary.nc" for number in numbers]


def robustness_study():
    """The settings and the code that the seeds share with the default run."""
    scripts = sorted(path.stem for path in (ROOT / "workflow/scripts").glob("*.py"))
    shared = [name for name in scripts if re.search("_(ant|ltv)", name) and "paper" not in name]
    return {
        "data": pick(config["data"], *SERIES_KEYS),
        "ant": config["ant"],
        "ltv": pick(config["ltv"], "system", "amortized"),
        "code": [code(name, solver=SOLVERS["ant"]) for name in shared],
    }
