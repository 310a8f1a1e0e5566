# Experiment 3: a response that changes in time.
#
# Training is the longest job, so it and all that it waits for have priority.

LTV = config["ltv"]


rule simulate_ltv:
    input:
        "results/data/input.nc",
    output:
        "{run}/ltv/data.nc",
    log:
        "{run}/logs/simulate_ltv/all.log",
    benchmark:
        "{run}/benchmarks/simulate_ltv/all.tsv"
    priority: 10
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        system=LTV["system"],
        seed=run_seed,
        code=code("simulate_ltv"),
    script:
        "../scripts/simulate_ltv.py"


rule train_ltv_amortized:
    input:
        "{run}/ltv/data.nc",
    output:
        "{run}/ltv/fits/{estimator}.nc",
    log:
        "{run}/logs/train_ltv_amortized/{estimator}.log",
    benchmark:
        "{run}/benchmarks/train_ltv_amortized/{estimator}.tsv"
    wildcard_constraints:
        estimator="amortized|printed|sampled|unsquared",
    priority: 10
    conda:
        environment("tfp")
    threads: 1
    resources:
        gpu=config["gpus"],
        mem_mb=growing(12000 if LTV["amortized"]["posterior"] == "dense" else 1500),
        runtime=growing(2880 if LTV["amortized"]["posterior"] == "dense" else 15),
    params:
        amortized=lambda wildcards: LTV["amortized"]
        | ({} if wildcards.estimator == "amortized" else {"objective": wildcards.estimator}),
        seed=run_seed,
        code=code("train_ltv_amortized"),
    script:
        "../scripts/train_ltv_amortized.py"


rule train_ltv_paper:
    """Takes hours. A job that is killed, or that meets its time limit, resumes from a checkpoint."""
    input:
        only_if_requested("ltv_paper", "results/ltv/data.nc"),
    output:
        PAPER_FIT,
    log:
        "results/logs/train_ltv_paper/all.log",
    benchmark:
        "results/benchmarks/train_ltv_paper/all.tsv"
    priority: 10
    retries: 3
    conda:
        environment("tfp")
    threads: 8
    resources:
        gpu=config["gpus"],
        mem_mb=4000,
        runtime=720,
    params:
        paper=LTV["paper"],
        seed=config["seed"],
        code=code("train_ltv_paper"),
    message:
        "Training the paper's network. {log} shows the time remaining."
    script:
        "../scripts/train_ltv_paper.py"


rule fit_ltv_gp:
    input:
        "{run}/ltv/data.nc",
    output:
        "{run}/ltv/fits/gp.nc",
    log:
        "{run}/logs/fit_ltv_gp/all.log",
    benchmark:
        "{run}/benchmarks/fit_ltv_gp/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        seed=run_seed,
        code=code("fit_ltv_gp"),
    script:
        "../scripts/fit_ltv_gp.py"


rule fit_ltv_baselines:
    input:
        "{run}/ltv/data.nc",
    output:
        static="{run}/ltv/fits/static.nc",
        rls="{run}/ltv/fits/rls.nc",
    log:
        "{run}/logs/fit_ltv_baselines/all.log",
    benchmark:
        "{run}/benchmarks/fit_ltv_baselines/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        forgetting=LTV["forgetting"],
        seed=run_seed,
        code=code("fit_ltv_baselines"),
    script:
        "../scripts/fit_ltv_baselines.py"


rule replicate_ltv_gp:
    input:
        "results/ltv/data.nc",
    output:
        replicates="results/ltv/replicates.nc",
        repeats="results/ltv/repeats.nc",
    log:
        "results/logs/replicate_ltv_gp/all.log",
    benchmark:
        "results/benchmarks/replicate_ltv_gp/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        replicates=LTV["gp_replicates"],
        seed=config["seed"],
        code=code("replicate_ltv_gp"),
    script:
        "../scripts/replicate_ltv_gp.py"


rule choose_ltv_network:
    """What Figure D.12 shows: the paper's network if it is trained and current, or else ours."""
    input:
        data="{run}/ltv/data.nc",
        ours="{run}/ltv/fits/amortized.nc",
        paper=lambda wildcards: (
            if_available("ltv_paper", PAPER_FIT) if wildcards.run == "results" else []
        ),
    output:
        "{run}/ltv/network.nc",
    log:
        "{run}/logs/choose_ltv_network/all.log",
    benchmark:
        "{run}/benchmarks/choose_ltv_network/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        shown_window=LTV["shown_window"],
        paper=LTV["paper"],
        seed=run_seed,
        code=code("choose_ltv_network"),
    script:
        "../scripts/choose_ltv_network.py"


rule summarize_ltv:
    input:
        data="{run}/ltv/data.nc",
        fits=lambda wildcards: [
            f"{wildcards.run}/ltv/fits/{estimator}.nc"
            for estimator in (
                "amortized",
                *(LTV if wildcards.run == "results" else config["robustness"])["variants"],
                "gp",
                "static",
                "rls",
            )
        ],
        network="{run}/ltv/network.nc",
    output:
        "{run}/ltv/summary.nc",
    log:
        "{run}/logs/summarize_ltv/all.log",
    benchmark:
        "{run}/benchmarks/summarize_ltv/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        seed=run_seed,
        code=code("summarize_ltv"),
    script:
        "../scripts/summarize_ltv.py"
