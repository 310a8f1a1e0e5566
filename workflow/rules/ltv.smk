"""Experiment 3: a response that changes in time."""


rule ltv:
    localrule: True
    input:
        "results/ltv/summary.nc",
        "results/ltv/replicates.nc",
        figure_files("ltv"),


rule simulate_ltv:
    input:
        "results/data/input.nc",
    output:
        "{run}/ltv/data.nc",
    params:
        system=LTV["system"],
        seed=run_seed,
        code=code("simulate_ltv"),
    log:
        "{run}/logs/simulate_ltv/all.log",
    benchmark:
        "{run}/benchmarks/simulate_ltv/all.tsv"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    conda:
        environment("core")
    script:
        "../scripts/simulate_ltv.py"


rule train_ltv_amortized:
    input:
        "{run}/ltv/data.nc",
    output:
        "{run}/ltv/fits/{estimator}.nc",
    wildcard_constraints:
        estimator="amortized|printed|sampled|unsquared",
    params:
        amortized=amortized_settings,
        seed=run_seed,
        code=code("train_ltv_amortized"),
    log:
        "{run}/logs/train_ltv_amortized/{estimator}.log",
    benchmark:
        "{run}/benchmarks/train_ltv_amortized/{estimator}.tsv"
    priority: 10
    threads: 1
    resources:
        mem_mb=12000 if LTV["amortized"]["posterior"] == "dense" else 1500,
        runtime=2880 if LTV["amortized"]["posterior"] == "dense" else 15,
    conda:
        environment("tfp")
    script:
        "../scripts/train_ltv_amortized.py"


rule fit_ltv_gp:
    input:
        "{run}/ltv/data.nc",
    output:
        "{run}/ltv/fits/gp.nc",
    params:
        seed=run_seed,
        code=code("fit_ltv_gp"),
    log:
        "{run}/logs/fit_ltv_gp/all.log",
    benchmark:
        "{run}/benchmarks/fit_ltv_gp/all.tsv"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    conda:
        environment("core")
    script:
        "../scripts/fit_ltv_gp.py"


rule fit_ltv_baselines:
    input:
        "{run}/ltv/data.nc",
    output:
        static="{run}/ltv/fits/static.nc",
        rls="{run}/ltv/fits/rls.nc",
    params:
        forgetting=LTV["forgetting"],
        seed=run_seed,
        code=code("fit_ltv_baselines"),
    log:
        "{run}/logs/fit_ltv_baselines/all.log",
    benchmark:
        "{run}/benchmarks/fit_ltv_baselines/all.tsv"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    conda:
        environment("core")
    script:
        "../scripts/fit_ltv_baselines.py"


rule replicate_ltv_gp:
    input:
        "results/ltv/data.nc",
    output:
        "results/ltv/replicates.nc",
    params:
        replicates=LTV["gp_replicates"],
        seed=config["seed"],
        code=code("replicate_ltv_gp"),
    log:
        "results/logs/replicate_ltv_gp/all.log",
    benchmark:
        "results/benchmarks/replicate_ltv_gp/all.tsv"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    conda:
        environment("core")
    script:
        "../scripts/replicate_ltv_gp.py"


rule summarize_ltv:
    input:
        data="{run}/ltv/data.nc",
        fits=ltv_fits,
    output:
        "{run}/ltv/summary.nc",
    params:
        shown_window=LTV["shown_window"],
        seed=run_seed,
        code=code("summarize_ltv"),
    log:
        "{run}/logs/summarize_ltv/all.log",
    benchmark:
        "{run}/benchmarks/summarize_ltv/all.tsv"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    conda:
        environment("core")
    script:
        "../scripts/summarize_ltv.py"
