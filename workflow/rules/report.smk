# Figures, verdicts and the report.

FIGURES = listed_figures(config)
REPORT_INPUTS = {
    "results": lambda wildcards: result_files(*reported()),
    "figures": lambda wildcards: figure_files(*reported()),
    "training": "results/training.nc",
    "claims": "results/claims.csv",
}


rule figures:
    input:
        REPORT_INPUTS["figures"],
    localrule: True


rule ltv_paper:
    input:
        PAPER_FIT,
        "results/report.html",
    localrule: True


for experiment in EXPERIMENTS:

    rule:
        name:
            experiment
        input:
            result_files(experiment),
            figure_files(experiment),
        localrule: True


for number in sorted({entry["number"] for entry in FIGURES.values() if "number" in entry}):

    rule:
        name:
            f"figure_{number}"
        input:
            figure_files(number=number),
        localrule: True


rule draw_figure:
    input:
        lambda wildcards: FIGURES[wildcards.figure]["inputs"],
    output:
        png=report(
            "results/figures/{figure}.png",
            caption="../report/figure.rst",
            category=lambda wildcards: FIGURES[wildcards.figure]["experiment"],
            labels={"figure": "{figure}"},
        ),
        pdf="results/figures/{figure}.pdf",
    log:
        "results/logs/draw_figure/{figure}.log",
    benchmark:
        "results/benchmarks/draw_figure/{figure}.tsv"
    wildcard_constraints:
        figure="|".join(FIGURES),
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        figure=lambda wildcards: FIGURES[wildcards.figure],
        code=lambda wildcards: code(
            "draw_figure", *modules_of([FIGURES[wildcards.figure]["experiment"]], "figures")
        ),
    script:
        "../scripts/draw_figure.py"


rule check_training:
    """How far the fits land from the closed-form optimum."""
    input:
        data="results/lti/data.nc",
        lti="results/lti/posterior.nc",
        calibration="results/calibration/paper.nc",
        statistics=expand("results/ant/statistics/{q}/{n}.nc", q=QUANTIZATIONS, n=PAIR_COUNTS),
        mir=expand("results/ant/fits/mir/{q}/{n}.nc", q=QUANTIZATIONS, n=PAIR_COUNTS),
    output:
        "results/training.nc",
    log:
        "results/logs/check_training/all.log",
    benchmark:
        "results/benchmarks/check_training/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        models={
            "lti": closed_form(model_of(config)),
            "calibration": closed_form(CALIBRATION_MODELS["paper"]),
            "ant": closed_form(ANT["model"]),
        },
        field=pick(ANT["field"], "sample_rate", "distance", "velocity_anchors"),
        grid=pick(ANT, "band", "velocity_range", "velocity_points"),
        seed=config["seed"],
        code=code("check_training"),
    script:
        "../scripts/check_training.py"


rule judge_claims:
    input:
        results=REPORT_INPUTS["results"],
        robustness=lambda wildcards: if_available("robustness", "results/robustness/summary.nc"),
    output:
        report("results/claims.csv", caption="../report/claims.rst", category="claims"),
    log:
        "results/logs/judge_claims/all.log",
    benchmark:
        "results/benchmarks/judge_claims/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        solvers=SOLVERS,
        study=robustness_study(),
        code=code("judge_claims", *modules_of(EXPERIMENTS, "claims")),
    script:
        "../scripts/judge_claims.py"


rule write_report:
    """Runs on the submit host, since a compute node may lack git."""
    input:
        **REPORT_INPUTS,
        template=str(ROOT / "workflow/report/report.html.j2"),
    output:
        page="results/report.html",
        config="results/config.yaml",
        latex=directory("results/latex"),
    log:
        "results/logs/write_report/all.log",
    benchmark:
        "results/benchmarks/write_report/all.tsv"
    localrule: True
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        titles={name: experiment.title for name, experiment in EXPERIMENTS.items()},
        figures=FIGURES,
        changed=changed_sections(config, validated(DEFAULTS)),
        solvers=SOLVERS,
        config=lambda wildcards: yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
        revision=lambda wildcards: revision(ROOT),
        seed=config["seed"],
        code=code("write_report", *modules_of(EXPERIMENTS, "report")),
    script:
        "../scripts/write_report.py"
