# Experiment 2: ambient noise. Shards and statistics are named after the count they complete.

from tapwise.paper.ant.experiment import Ant

ANT = config["ant"]
ANT_SETTINGS = Ant.model_validate(ANT)
PAIR_COUNTS = ANT_SETTINGS.pair_counts
QUANTIZATIONS = ["none", "one_bit"]
ANT_ESTIMATORS = ["mir", "ccf", "exact", "ccf_symmetric"]
STATISTICS = [f"{{run}}/ant/statistics/{{quantization}}/{count}.nc" for count in PAIR_COUNTS]
sweep_files = lambda estimator: [
    f"{{run}}/ant/fits/{estimator}/{{quantization}}/{count}.nc" for count in PAIR_COUNTS
]


rule simulate_ant:
    output:
        "{run}/ant/shards/{pairs}.nc",
    log:
        "{run}/logs/simulate_ant/{pairs}.log",
    benchmark:
        "{run}/benchmarks/simulate_ant/{pairs}.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        field=ANT["field"],
        shard=ANT["shard"],
        seed=run_seed,
        code=code("simulate_ant"),
    script:
        "../scripts/simulate_ant.py"


rule sum_ant_statistics:
    input:
        lambda wildcards: f"{wildcards.run}/ant/shards/{ANT_SETTINGS.shard_ending(int(wildcards.pairs))}.nc",
    output:
        **{name: f"{{run}}/ant/statistics/{name}/{{pairs}}.nc" for name in QUANTIZATIONS},
    log:
        "{run}/logs/sum_ant_statistics/{pairs}.log",
    benchmark:
        "{run}/benchmarks/sum_ant_statistics/{pairs}.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        step=ANT["step"],
        lags=pick(ANT, "taps", "kept_lags"),
        seed=run_seed,
        code=code("sum_ant_statistics"),
    script:
        "../scripts/sum_ant_statistics.py"


rule fit_ant_mir:
    """A whole sweep in one job, since TensorFlow takes longer to start than to train it."""
    input:
        STATISTICS,
    output:
        sweep_files("mir"),
    log:
        "{run}/logs/fit_ant_mir/{quantization}.log",
    benchmark:
        "{run}/benchmarks/fit_ant_mir/{quantization}.tsv"
    conda:
        solver_environment(SOLVERS["ant"])
    threads: 1
    resources:
        gpu=gpus(SOLVERS["ant"]),
        mem_mb=growing(solver_memory(SOLVERS["ant"])),
        runtime=growing(10),
    params:
        model=lambda wildcards: ANT_SETTINGS.mir_model(wildcards.quantization),
        seed=run_seed,
        code=code("fit_ant_response", solver=SOLVERS["ant"]),
    script:
        "../scripts/fit_ant_response.py"


rule fit_ant_exact:
    input:
        STATISTICS,
    output:
        sweep_files("exact"),
    log:
        "{run}/logs/fit_ant_exact/{quantization}.log",
    benchmark:
        "{run}/benchmarks/fit_ant_exact/{quantization}.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        model=model_settings(ANT["model"], solver="exact"),
        seed=run_seed,
        code=code("fit_ant_response"),
    script:
        "../scripts/fit_ant_response.py"


rule fit_ant_ccf:
    input:
        STATISTICS,
    output:
        ccf=sweep_files("ccf"),
        ccf_symmetric=sweep_files("ccf_symmetric"),
    log:
        "{run}/logs/fit_ant_ccf/{quantization}.log",
    benchmark:
        "{run}/benchmarks/fit_ant_ccf/{quantization}.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        seed=run_seed,
        code=code("fit_ant_ccf"),
    script:
        "../scripts/fit_ant_ccf.py"


rule fit_ant_steps:
    """Each step's own response. The steps share no pairs, so their scatter is a sampling error."""
    input:
        expand(
            "{{run}}/ant/statistics/{quantization}/{pairs}.nc",
            quantization=QUANTIZATIONS,
            pairs=PAIR_COUNTS,
        ),
    output:
        "{run}/ant/steps.nc",
    log:
        "{run}/logs/fit_ant_steps/all.log",
    benchmark:
        "{run}/benchmarks/fit_ant_steps/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        labels={"estimator": ANT_ESTIMATORS, "quantization": QUANTIZATIONS},
        pairs=PAIR_COUNTS,
        models={
            "mir": closed_form(ANT["model"]),
            "exact": model_settings(ANT["model"], solver="exact"),
        },
        field=pick(ANT["field"], "sample_rate", "distance", "velocity_anchors"),
        grid=pick(ANT, "band", "velocity_range", "velocity_points"),
        seed=run_seed,
        code=code("fit_ant_steps"),
    script:
        "../scripts/fit_ant_steps.py"


rule map_ant_misfit:
    input:
        sweep_files("{estimator}"),
    output:
        "{run}/ant/misfit/{estimator}/{quantization}.nc",
    log:
        "{run}/logs/map_ant_misfit/{estimator}_{quantization}.log",
    benchmark:
        "{run}/benchmarks/map_ant_misfit/{estimator}_{quantization}.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        field=pick(ANT["field"], "sample_rate", "distance", "velocity_anchors"),
        grid=pick(ANT, "band", "velocity_range", "velocity_points"),
        draws=ANT["draws"],
        seed=run_seed,
        code=code("map_ant_misfit"),
    script:
        "../scripts/map_ant_misfit.py"


rule map_ant_spectrum:
    """The shown fit's misfit at every frequency, as the paper draws it, and not only in the band."""
    input:
        f"results/ant/fits/{{estimator}}/{{quantization}}/{ANT['shown_pairs']}.nc",
    output:
        "results/ant/maps/{estimator}/{quantization}.nc",
    log:
        "results/logs/map_ant_spectrum/{estimator}_{quantization}.log",
    benchmark:
        "results/benchmarks/map_ant_spectrum/{estimator}_{quantization}.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        field=pick(ANT["field"], "sample_rate", "distance", "velocity_anchors"),
        grid=pick(ANT, "velocity_range", "velocity_points")
        | {"band": [0.0, ANT["field"]["sample_rate"] / 2]},
        draws=ANT["draws"],
        seed=config["seed"],
        code=code("map_ant_misfit"),
    script:
        "../scripts/map_ant_misfit.py"


rule fit_ant_dispersion:
    input:
        sweep_files("{estimator}"),
    output:
        "{run}/ant/dispersion/{estimator}/{quantization}.nc",
    log:
        "{run}/logs/fit_ant_dispersion/{estimator}_{quantization}.log",
    benchmark:
        "{run}/benchmarks/fit_ant_dispersion/{estimator}_{quantization}.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        field=pick(ANT["field"], "sample_rate", "distance"),
        grid=pick(ANT, "band", "velocity_range"),
        seed=run_seed,
        code=code("fit_ant_dispersion"),
    script:
        "../scripts/fit_ant_dispersion.py"


rule fit_ant_limit:
    """The curve that endless pairs would give, which isolates the simulation's own bias."""
    output:
        "results/ant/limit.nc",
    log:
        "results/logs/fit_ant_limit/all.log",
    benchmark:
        "results/benchmarks/fit_ant_limit/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        field=ANT["field"],
        grid=pick(ANT, "band", "velocity_range", "kept_lags"),
        code=code("fit_ant_limit"),
    script:
        "../scripts/fit_ant_limit.py"


rule summarize_ant:
    input:
        misfit=expand(
            "{{run}}/ant/misfit/{estimator}/{quantization}.nc",
            estimator=ANT_ESTIMATORS,
            quantization=QUANTIZATIONS,
        ),
        dispersion=expand(
            "{{run}}/ant/dispersion/{estimator}/{quantization}.nc",
            estimator=ANT_ESTIMATORS,
            quantization=QUANTIZATIONS,
        ),
        steps="{run}/ant/steps.nc",
        limit="results/ant/limit.nc",
    output:
        "{run}/ant/summary.nc",
    log:
        "{run}/logs/summarize_ant/all.log",
    benchmark:
        "{run}/benchmarks/summarize_ant/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        estimators=ANT_ESTIMATORS,
        quantizations=QUANTIZATIONS,
        shown_pairs=ANT["shown_pairs"],
        seed=run_seed,
        code=code("summarize_ant"),
    script:
        "../scripts/summarize_ant.py"


rule resample_ant:
    """The sampling error of the summary's scores."""
    input:
        steps="results/ant/steps.nc",
        limit="results/ant/limit.nc",
    output:
        "results/ant/repeats.nc",
    log:
        "results/logs/resample_ant/all.log",
    benchmark:
        "results/benchmarks/resample_ant/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        shown_pairs=ANT["shown_pairs"],
        field=pick(ANT["field"], "sample_rate", "distance", "velocity_anchors"),
        grid=pick(ANT, "band", "velocity_range", "velocity_points"),
        seed=config["seed"],
        code=code("resample_ant"),
    script:
        "../scripts/resample_ant.py"
