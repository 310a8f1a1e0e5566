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
        solver_environment(SOLVERS["calibration"])
    threads: 1
    resources:
        gpu=lambda wildcards: gpus(calibration_solver(wildcards)),
        mem_mb=growing(lambda wildcards: solver_memory(calibration_solver(wildcards))),
        runtime=growing(10),
    params:
        model=lambda wildcards: calibration_model(wildcards.estimator),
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
