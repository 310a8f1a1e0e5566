# How often experiment 1's intervals hold the truth.

from tapwise.paper.calibration.experiment import estimator_model

CALIBRATION = config["calibration"]
CALIBRATION_MODELS = {name: estimator_model(config, name) for name in ("paper", "elbo", "exact")}
calibration_solver = lambda wildcards: CALIBRATION_MODELS[wildcards.estimator]["solver"]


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
        model=lambda wildcards: CALIBRATION_MODELS[wildcards.estimator],
        replicates=lambda wildcards: CALIBRATION[
            "replicates" if wildcards.estimator == "paper" else "comparison_replicates"
        ],
        pairs=CALIBRATION["pairs"],
        seed=config["seed"],
        code=lambda wildcards: code("replicate_lti", solver=calibration_solver(wildcards)),
    script:
        "../scripts/replicate_lti.py"


rule summarize_calibration:
    input:
        expand("results/calibration/{estimator}.nc", estimator=CALIBRATION_MODELS),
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
        levels=CALIBRATION["levels"],
        seed=config["seed"],
        code=code("summarize_calibration"),
    script:
        "../scripts/summarize_calibration.py"
