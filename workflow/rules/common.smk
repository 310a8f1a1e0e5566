# The validated config, and the helpers that the rules share.

import shlex
import sys
from pathlib import Path

import yaml

ROOT = Path(str(workflow.current_basedir)).parents[1]
sys.path.insert(0, str(ROOT / "src") if (ROOT / "src").is_dir() else str(ROOT.parents[1]))

from tapwise.core.results.atomic import write_bytes
from tapwise.errors import TapwiseError
from tapwise.paper.workflow.file_patterns import files_by_day, files_by_name
from tapwise.paper.workflow.job_names import PLAIN, alias, described, plain_paths, result_name
from tapwise.paper.workflow.code_digest import code_digest
from tapwise.paper.workflow.config import validated
from tapwise.paper.workflow.config_files import layered, settings_in, with_absolute_paths
from tapwise.paper.workflow.departures import SERIES_KEYS, changed_sections
from tapwise.paper.workflow.progress import show_brief_progress
from tapwise.paper.workflow.revision import revision
from tapwise.paper.workflow.schedulers import watch_jobs

# Snakemake puts the interpreter's path into shell commands unquoted, so give it one that needs none.
if shlex.quote(sys.executable) != sys.executable:
    wrapper = Path(".snakemake/python")
    write_bytes(
        wrapper, f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n'.encode(), mode=0o777
    )
    sys.executable = str(wrapper)

# As a module, this workflow has only the config that it is given, and leaves the terminal be.
IS_MAIN = workflow.modifier.is_main_snakefile()
PREFIX = workflow.modifier.path_modifier.prefix or ""
DEFAULTS = settings_in(ROOT / "config.yaml")

try:
    user_file = Path("config.yaml")
    user_settings = settings_in(user_file) if IS_MAIN and user_file.exists() else {}
    config = validated(layered(DEFAULTS, user_settings, config))
    if PREFIX:
        config = with_absolute_paths(config)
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
except TapwiseError as error:
    sys.exit(f"Error: {error}")

if IS_MAIN and workflow.is_main_process:
    show_brief_progress(logger, workflow.output_settings)


onstart:
    watch_jobs(workflow.scheduler._executor, workflow.executor_settings, logger)


RECORD_JOBS, DAY_JOBS = (
    {name: {alias(key): files for key, files in entry.items()} for name, entry in section.items()}
    for section in (RECORD_FILES, STATION_FILES)
)
EXPERIMENTS = ["lti", "calibration", "ant", "ltv"]
ANT, LTV = config["ant"], config["ltv"]
SOLVERS = {
    "lti": config["lti"]["model"]["solver"],
    "calibration": config["calibration"]["solver"],
    "ant": ANT["model"]["solver"],
}
PAIR_COUNTS = list(range(ANT["step"], ANT["pairs"] + 1, ANT["step"]))
QUANTIZATIONS = ["none", "one_bit"]
ANT_ESTIMATORS = ["mir", "ccf", "exact", "ccf_symmetric"]
FIGURES = yaml.safe_load((ROOT / "workflow/report/figures.yaml").read_text(encoding="utf-8"))


wildcard_constraints:
    # Experiments 2 and 3 run in results/, and again in a folder for each seed of `robustness`.
    run=r"results(/robustness/seed\d+)?",
    pairs=r"\d+",
    quantization="|".join(QUANTIZATIONS),
    estimator=r"[a-z_]+",
    figure="|".join(FIGURES),
    name=r"[\w-]+",
    day=r"[^/]+",
    # A record whose name is not plain is fitted under an alias, and then copied to that name.
    place="records|aliases",


def code(script, *modules, solver=None):
    """A param that changes whenever library code that the script reaches does."""
    unused = () if solver == "flipout" else ("tapwise.paper.lti.flipout",)
    return code_digest(ROOT / f"workflow/scripts/{script}.py", modules, unused)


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


def model_settings(model, **changes):
    """A `model:` section without the keys that its solver ignores, so that they rerun nothing."""
    model = {**model, **changes}
    ignored = {"flipout": [], "meanfield": ["training"], "exact": ["training", "weighting"]}
    return {key: value for key, value in model.items() if key not in ignored[model["solver"]]}


def closed_form(model):
    """`model`, with Flipout replaced by the optimum that it trains towards."""
    return model_settings(model, solver=model["solver"].replace("flipout", "meanfield"))


def pick(section, *keys):
    return {key: section[key] for key in keys}


def run_seed(wildcards):
    return config["seed"] + int(wildcards.run.partition("seed")[2] or 0)


def figure_files(*experiments, number=None):
    """Those of the `experiments`, or the panels of the paper's figure of that `number`."""
    names = [
        name
        for name, entry in FIGURES.items()
        if entry["experiment"] in experiments or (number and entry.get("number") == number)
    ]
    return expand("results/figures/{name}.{suffix}", name=names, suffix=["png", "pdf"])


def figure_inputs(wildcards):
    return [
        f"results/{path}".format(shown_pairs=ANT["shown_pairs"], first_shard=shard_ending(1))
        for path in FIGURES[wildcards.figure]["inputs"]
    ]


def calibration_model(estimator):
    """Only the paper's estimator is ever trained. The two that we add are in closed form."""
    solver = "exact" if estimator == "exact" else SOLVERS["calibration"]
    model = model_settings(config["lti"]["model"], solver=solver, weighting=estimator)
    return model if estimator == "paper" else closed_form(model)


def calibration_solver(wildcards):
    return calibration_model(wildcards.estimator)["solver"]


def calibration_replicates(wildcards):
    key = "replicates" if wildcards.estimator == "paper" else "comparison_replicates"
    return config["calibration"][key]


def shard_ending(pairs):
    """The pair count at which the shard that holds `pairs` ends."""
    return min(-(-int(pairs) // ANT["shard"]) * ANT["shard"], ANT["pairs"])


def shard_statistics(wildcards):
    return [f"{wildcards.run}/ant/statistics/{wildcards.quantization}/{n}.nc" for n in PAIR_COUNTS]


def sweep_files(estimator):
    return [f"{{run}}/ant/fits/{estimator}/{{quantization}}/{count}.nc" for count in PAIR_COUNTS]


def mir_model(wildcards):
    training = dict(ANT["model"]["training"])
    if wildcards.quantization == "one_bit":
        training["batch_size"] = ANT["one_bit_batch_size"]
    return model_settings(ANT["model"], training=training)


def amortized_settings(wildcards):
    if wildcards.estimator == "amortized":
        return LTV["amortized"]
    return {**LTV["amortized"], "objective": wildcards.estimator}


def ltv_fits(wildcards):
    variants = (LTV if wildcards.run == "results" else config["robustness"])["variants"]
    estimators = ["amortized", *variants, "gp", "static", "rls"]
    return [f"{wildcards.run}/ltv/fits/{estimator}.nc" for estimator in estimators]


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
