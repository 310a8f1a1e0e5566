# How often experiment 1's intervals hold the truth.


rule calibration:
    input:
        figure_files("calibration"),
    localrule: True


rule replicate_lti:
    input:
        "results/lti/data.nc",
    output:
        "results/calibration/{estimator}.nc",
    log:
        "results/logs/replicate_lti/{estimator}.log",
    benchmark:
        "results/benchmarks/replicate_lti/{estimator}.tsv"
    wildcard_constraints:
        estimator="paper|elbo|exact",
    conda:
        solver_environment(config["calibration"]["solver"])
    threads: 1
    resources:
        gpu=gpus(config["calibration"]["solver"]),
        mem_mb=growing(2000 if config["calibration"]["solver"] == "flipout" else 500),
        runtime=growing(720 if config["calibration"]["solver"] == "flipout" else 10),
    params:
        model=calibration_model,
        replicates=calibration_replicates,
        pairs=config["calibration"]["pairs"],
        seed=config["seed"],
        code=lambda wildcards: code("replicate_lti", solver=calibration_solver(wildcards)),
    script:
        "../scripts/replicate_lti.py"


rule summarize_calibration:
    input:
        expand("results/calibration/{estimator}.nc", estimator=["paper", "elbo", "exact"]),
    output:
        summary="results/calibration/summary.nc",
        repeats="results/calibration/repeats.nc",
    log:
        "results/logs/summarize_calibration/all.log",
    benchmark:
        "results/benchmarks/summarize_calibration/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        levels=config["calibration"]["levels"],
        seed=config["seed"],
        code=code("summarize_calibration"),
    script:
        "../scripts/summarize_calibration.py"
