# Experiments 2 and 3 over several seeds.


rule robustness:
    input:
        "results/robustness/summary.nc",
        "results/report.html",
    localrule: True


rule summarize_robustness:
    input:
        ant=only_if_requested("robustness", seed_summaries("ant")),
        ltv=only_if_requested("robustness", seed_summaries("ltv")),
    output:
        summary="results/robustness/summary.nc",
        table="results/robustness/summary.csv",
    log:
        "results/logs/summarize_robustness/all.log",
    benchmark:
        "results/benchmarks/summarize_robustness/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        study=robustness_study(),
        seed=config["seed"],
        code=code("summarize_robustness"),
    script:
        "../scripts/summarize_robustness.py"
