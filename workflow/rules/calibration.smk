"""How often experiment 1's intervals hold the truth."""


rule calibration:
    localrule: True
    input:
        figure_files("calibration"),


rule replicate_lti:
    input:
        "results/lti/data.nc",
    output:
        "results/calibration/{estimator}.nc",
    wildcard_constraints:
        estimator="paper|elbo|exact",
    params:
        model=calibration_model,
        replicates=calibration_replicates,
        pairs=config["calibration"]["pairs"],
        seed=config["seed"],
        code=lambda wildcards: code("replicate_lti", solver=calibration_solver(wildcards)),
    log:
        "results/logs/replicate_lti/{estimator}.log",
    benchmark:
        "results/benchmarks/replicate_lti/{estimator}.tsv"
    threads: 1
    resources:
        mem_mb=2000 if config["calibration"]["solver"] == "flipout" else 500,
        runtime=720 if config["calibration"]["solver"] == "flipout" else 5,
    conda:
        solver_environment(config["calibration"]["solver"])
    script:
        "../scripts/replicate_lti.py"


rule summarize_calibration:
    input:
        expand("results/calibration/{estimator}.nc", estimator=["paper", "elbo", "exact"]),
    output:
        "results/calibration/summary.nc",
    params:
        levels=config["calibration"]["levels"],
        seed=config["seed"],
        code=code("summarize_calibration"),
    log:
        "results/logs/summarize_calibration/all.log",
    benchmark:
        "results/benchmarks/summarize_calibration/all.tsv"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    conda:
        environment("core")
    script:
        "../scripts/summarize_calibration.py"
