# Figures, verdicts and the report.


rule figures:
    input:
        figure_files(*EXPERIMENTS, "rician"),
    localrule: True


rule draw_figure:
    input:
        figure_inputs,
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
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        figure=lambda wildcards: FIGURES[wildcards.figure],
        code=lambda wildcards: code(
            "draw_figure", f"tapwise.paper.{FIGURES[wildcards.figure]['experiment']}.figures"
        ),
    script:
        "../scripts/draw_figure.py"


rule judge_claims:
    input:
        summaries=expand("results/{experiment}/summary.nc", experiment=EXPERIMENTS),
        repeats=expand("results/{experiment}/repeats.nc", experiment=EXPERIMENTS),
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
        experiments=EXPERIMENTS,
        study=robustness_study(),
        code=code("judge_claims"),
    script:
        "../scripts/judge_claims.py"


rule write_report:
    input:
        lti="results/lti/summary.nc",
        calibration="results/calibration/summary.nc",
        ant="results/ant/summary.nc",
        ltv="results/ltv/summary.nc",
        rician="results/rician/summary.nc",
        replicates="results/ltv/replicates.nc",
        claims="results/claims.csv",
        figures=rules.figures.input,
        template=str(ROOT / "workflow/report/report.html.j2"),
    output:
        "results/report.html",
    log:
        "results/logs/write_report/all.log",
    benchmark:
        "results/benchmarks/write_report/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        figures=FIGURES,
        changed=changed_settings(),
        seed=config["seed"],
        code=code("write_report"),
    script:
        "../scripts/write_report.py"
