# Reproduces arXiv 2507.12878. See the README for the targets, and config.yaml for the settings.

from snakemake.utils import min_version

min_version("9.27")

SWEPT_EXPERIMENT = None  # in a run of a sweep, its target


include: "workflow/rules/common.smk"
include: "workflow/rules/session.smk"
include: "workflow/rules/slow_targets.smk"
include: "workflow/rules/data.smk"


for experiment in EXPERIMENTS:

    include: f"workflow/rules/{experiment}.smk"


include: "workflow/rules/report.smk"
include: "workflow/rules/robustness.smk"
include: "workflow/rules/sweeps.smk"
include: "workflow/rules/user_data.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        "results/report.html",
        REPORT_INPUTS.values(),
        rules.records.input,
        rules.stations.input,
    localrule: True


rule full:
    """Everything that a verdict rests on: the default run, the paper's network and the seeds."""
    input:
        rules.all.input,
        rules.ltv_paper.input,
        rules.robustness.input,
    localrule: True
