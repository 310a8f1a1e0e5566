# Experiment 4, which is ours: learning a random channel's law.


rule learn_rician_law:
    output:
        "results/rician/summary.nc",
    log:
        "results/logs/learn_rician_law/all.log",
    benchmark:
        "results/benchmarks/learn_rician_law/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        rician=config["rician"],
        seed=config["seed"],
        code=code("learn_rician_law"),
    script:
        "../scripts/learn_rician_law.py"
