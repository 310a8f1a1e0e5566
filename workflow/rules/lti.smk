# Experiment 1: a fixed response from one noisy observation.

from tapwise.paper.lti.experiment import model_of


rule simulate_lti:
    input:
        "results/data/input.nc",
    output:
        "results/lti/data.nc",
    log:
        "results/logs/simulate_lti/all.log",
    benchmark:
        "results/benchmarks/simulate_lti/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        system=config["lti"]["system"],
        seed=config["seed"],
        code=code("simulate_lti"),
    script:
        "../scripts/simulate_lti.py"


rule fit_lti:
    input:
        "results/lti/data.nc",
    output:
        "results/lti/posterior.nc",
    log:
        "results/logs/fit_lti/all.log",
    benchmark:
        "results/benchmarks/fit_lti/all.tsv"
    conda:
        solver_environment(SOLVERS["lti"])
    threads: 1
    resources:
        gpu=gpus(SOLVERS["lti"]),
        mem_mb=growing(solver_memory(SOLVERS["lti"])),
        runtime=growing(10),
    params:
        model=model_settings(model_of(config)),
        seed=config["seed"],
        code=code("fit_lti", solver=SOLVERS["lti"]),
    script:
        "../scripts/fit_lti.py"


rule evaluate_lti:
    input:
        data="results/lti/data.nc",
        posterior="results/lti/posterior.nc",
    output:
        summary="results/lti/summary.nc",
        repeats="results/lti/repeats.nc",
        correlations="results/lti/correlations.nc",
    log:
        "results/logs/evaluate_lti/all.log",
    benchmark:
        "results/benchmarks/evaluate_lti/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        draws=config["lti"]["draws"],
        model=closed_form(model_of(config)),
        seed=config["seed"],
        code=code("evaluate_lti"),
    script:
        "../scripts/evaluate_lti.py"
