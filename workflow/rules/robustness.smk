# Experiments 2 and 3 over several seeds.


rule robustness:
    input:
        "results/robustness/summary.nc",
    localrule: True


rule summarize_robustness:
    input:
        ant=expand(
            "results/robustness/seed{number}/ant/summary.nc",
            number=range(1, config["robustness"]["seeds"] + 1),
        ),
        ltv=expand(
            "results/robustness/seed{number}/ltv/summary.nc",
            number=range(1, config["robustness"]["seeds"] + 1),
        ),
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
        mem_mb=500,
        runtime=5,
    params:
        seed=config["seed"],
        code=code("summarize_robustness"),
    script:
        "../scripts/summarize_robustness.py"
