# The validated config, and the helpers that the rules share.

import sys
from pathlib import Path

import yaml

ROOT = Path(str(workflow.current_basedir)).parents[1]
SOURCE = str(ROOT / "src") if (ROOT / "src").is_dir() else str(ROOT.parents[1])
if sys.path[0] != SOURCE:
    sys.path.insert(0, SOURCE)

from tapwise.paper.shared.settings import closed_form, model_settings
from tapwise.paper.workflow.code_digest import code_digest
from tapwise.paper.workflow.config import EXPERIMENTS, validated
from tapwise.paper.workflow.config_files import (
    exiting_on_error,
    layered,
    settings_in,
    with_absolute_paths,
)
from tapwise.paper.workflow.departures import SERIES_KEYS, changed_sections
from tapwise.paper.workflow.figures import listed_figures
from tapwise.paper.workflow.file_patterns import files_by_day, files_by_name
from tapwise.paper.workflow.job_names import PLAIN, alias, described, plain_paths, result_name
from tapwise.paper.workflow.revision import revision
from tapwise.paper.workflow.sweep_points import sweep_points

# As a module, this workflow has only the config that it is given.
IS_MAIN = workflow.modifier.is_main_snakefile()
PREFIX = workflow.modifier.path_modifier.prefix or ""
DEFAULTS = settings_in(ROOT / "config.yaml")

with exiting_on_error():
    user_file = Path("config.yaml")
    user_settings = settings_in(user_file) if IS_MAIN and user_file.exists() else {}
    config = validated(layered(DEFAULTS, user_settings, config))
    if PREFIX:
        config = with_absolute_paths(config)
    SWEEP_POINTS = sweep_points(config)
    RECORD_FILES = {
        name: files_by_name(entry["files"]) for name, entry in config["records"].items()
    }
    STATION_FILES = {
        name: files_by_day(entry["files"]) for name, entry in config["stations"].items()
    }
    DATA_FILE = described([config["data"]["file"]])
    STATION_TABLES = {
        name: {key: described([entry[key]]) for key in ("coordinates", "reference")}
        for name, entry in config["stations"].items()
    }

RECORD_JOBS, DAY_JOBS = (
    {name: {alias(key): files for key, files in entry.items()} for name, entry in section.items()}
    for section in (RECORD_FILES, STATION_FILES)
)
SOLVERS = {name: experiment.solver(config) for name, experiment in EXPERIMENTS.items()}


wildcard_constraints:
    # Experiments 2 and 3 run in results/, and again in a folder for each seed of `robustness`.
    run=r"results(/robustness/seed\d+)?",
    pairs=r"\d+",
    quantization="none|one_bit",
    estimator=r"[a-z_]+",
    name=r"[\w-]+",
    day=r"[^/]+",
    # A record whose name is not plain is fitted under an alias, and then copied to that name.
    place="records|aliases",


def code(script, *modules, solver=None):
    """A param that changes whenever library code that the script reaches does."""
    unused = () if solver == "flipout" else ("tapwise.paper.lti.flipout",)
    return code_digest(ROOT / f"workflow/scripts/{script}.py", modules, unused)


def modules_of(experiments, *parts):
    """Those of the experiments' folders, which a script imports by name."""
    return [f"tapwise.paper.{name}.{part}" for name in experiments for part in parts]


def growing(request):
    """A request of time or memory that doubles with each retry. It may depend on the wildcards."""
    first = request if callable(request) else lambda wildcards: request
    return lambda wildcards, attempt: first(wildcards) * 2 ** (attempt - 1)


def environment(name):
    return str(ROOT / f"envs/{name}.yaml")


def solver_environment(solver):
    return environment("tfp" if solver == "flipout" else "core")


def gpus(solver):
    return config["gpus"] if solver == "flipout" else 0


def solver_memory(solver):
    """In MB. TensorFlow's jobs peak at about 1,000."""
    return 1500 if solver == "flipout" else 500


def pick(section, *keys):
    return {key: section[key] for key in keys}


def run_seed(wildcards):
    return config["seed"] + int(wildcards.run.partition("seed")[2] or 0)


def result_files(*experiments):
    return [
        f"results/{name}/{file}.nc" for name in experiments for file in EXPERIMENTS[name].results
    ]


def figure_files(*experiments, number=None):
    """Those of the `experiments`, or the panels of the paper's figure of that `number`."""
    names = [
        name
        for name, entry in FIGURES.items()
        if entry["experiment"] in experiments or (number and entry.get("number") == number)
    ]
    return expand("results/figures/{name}.{suffix}", name=names, suffix=["png", "pdf"])


def station_settings(wildcards, *keys):
    return pick(config["stations"][wildcards.name], *keys)


def station_days(wildcards):
    return [f"results/stations/{wildcards.name}/days/{day}.nc" for day in DAY_JOBS[wildcards.name]]


def day_files(wildcards):
    return DAY_JOBS[wildcards.name][wildcards.day]


def record_file(wildcards):
    return [RECORD_JOBS[wildcards.name][wildcards.record]]


def aliased_results(wildcards):
    job = f"results/aliases/{wildcards.name}/{alias(wildcards.record)}"
    return [f"{job}.{ending}" for ending in ("nc", "txt", "png")]
