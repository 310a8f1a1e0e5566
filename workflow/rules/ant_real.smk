# Experiment 5, which is ours: the paper's MIR against its CCF on real seismic noise.

from tapwise.paper.ant_real import names as real_names, wellington

REAL = config["ant_real"]
WELLINGTON_FILES = [f"results/ant_real/wellington/{Path(name).name}" for name in wellington.FILES]
with exiting_on_error():
    OWN_FILES = [*files_by_name(REAL["files"]).values()] if REAL["files"] else []
    OWN_FILES += filter(None, [REAL["coordinates"], REAL["reference"]])
    OWN_FILES_DESCRIBED = described(OWN_FILES)


rule fetch_wellington:
    """Runs on the submit host, since compute nodes often have no network."""
    output:
        WELLINGTON_FILES,
    log:
        "results/logs/fetch_wellington/all.log",
    benchmark:
        "results/benchmarks/fetch_wellington/all.tsv"
    localrule: True
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(15),
    params:
        where=pick(REAL, "folder", "source", "timeout", "cache"),
        code=code("fetch_wellington"),
    script:
        "../scripts/fetch_wellington.py"


rule cut_real_noise:
    input:
        plain_paths(OWN_FILES) if OWN_FILES else WELLINGTON_FILES,
    output:
        "results/ant_real/windows.nc",
    log:
        "results/logs/cut_real_noise/all.log",
    benchmark:
        "results/benchmarks/cut_real_noise/all.tsv"
    conda:
        environment("signals")
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        settings=pick(
            REAL,
            "units",
            "channel",
            "samples",
            "most_windows",
            "kept_lags",
            "band",
            "velocity_range",
        ),
        own_files=OWN_FILES_DESCRIBED,
        code=code("cut_real_noise"),
    script:
        "../scripts/cut_real_noise.py"


rule fit_real_noise:
    input:
        "results/ant_real/windows.nc",
    output:
        "results/ant_real/fits/{estimator}.nc",
    log:
        "results/logs/fit_real_noise/{estimator}.log",
    benchmark:
        "results/benchmarks/fit_real_noise/{estimator}.tsv"
    wildcard_constraints:
        estimator="|".join(real_names.ESTIMATORS),
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(15),
    params:
        settings=pick(REAL, "taps", "kept_lags", "band", "velocity_range", "velocity_points"),
        code=code("fit_real_noise"),
    script:
        "../scripts/fit_real_noise.py"


rule summarize_ant_real:
    input:
        only_if_requested(
            "ant_real", expand("results/ant_real/fits/{name}.nc", name=real_names.ESTIMATORS)
        ),
    output:
        "results/ant_real/summary.nc",
    log:
        "results/logs/summarize_ant_real/all.log",
    benchmark:
        "results/benchmarks/summarize_ant_real/all.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        ant_real=REAL,
        code=code("summarize_real_noise"),
    script:
        "../scripts/summarize_real_noise.py"
