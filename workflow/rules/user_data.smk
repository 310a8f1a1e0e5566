# The optional `records:` and `stations:` sections: users' own files as jobs.


rule records:
    input:
        [
            f"results/records/{name}/{record}.png"
            for name, files in RECORD_FILES.items()
            for record in files
        ],
    localrule: True


rule stations:
    input:
        expand("results/stations/{name}/dispersion.png", name=STATION_FILES),
    localrule: True


rule fit_record:
    input:
        lambda wildcards: RECORD_FILES[wildcards.name][wildcards.record],
    output:
        posterior="results/records/{name}/{record}.nc",
        summary="results/records/{name}/{record}.txt",
    log:
        "results/logs/fit_record/{name}/{record}.log",
    benchmark:
        "results/benchmarks/fit_record/{name}/{record}.tsv"
    conda:
        environment("signals")
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        record=lambda wildcards: {**config["records"][wildcards.name], "files": None},
        code=code("fit_record"),
    script:
        "../scripts/fit_record.py"


rule sum_station_day:
    input:
        files=lambda wildcards: STATION_FILES[wildcards.name][wildcards.day],
        coordinates=lambda wildcards: config["stations"][wildcards.name]["coordinates"],
    output:
        "results/stations/{name}/days/{day}.nc",
    log:
        "results/logs/sum_station_day/{name}/{day}.log",
    benchmark:
        "results/benchmarks/sum_station_day/{name}/{day}.tsv"
    conda:
        environment("signals")
    threads: 1
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        stations=lambda wildcards: station_settings(
            wildcards, "band", "velocity_range", "one_bit", "units", "channel", "sample_rate"
        ),
        code=code("sum_station_day"),
    script:
        "../scripts/sum_station_day.py"


rule fit_station_dispersion:
    input:
        days=station_days,
        reference=lambda wildcards: config["stations"][wildcards.name]["reference"] or [],
    output:
        curve="results/stations/{name}/dispersion.nc",
        table="results/stations/{name}/dispersion.csv",
        summary="results/stations/{name}/dispersion.txt",
    log:
        "results/logs/fit_station_dispersion/{name}.log",
    benchmark:
        "results/benchmarks/fit_station_dispersion/{name}.tsv"
    conda:
        environment("signals")
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        stations=lambda wildcards: station_settings(wildcards, "estimator", "per_pair"),
        code=code("fit_station_dispersion"),
    script:
        "../scripts/fit_station_dispersion.py"


rule draw_user_result:
    input:
        "results/{kind}/{result}.nc",
    output:
        "results/{kind}/{result}.png",
    log:
        "results/logs/draw_user_result/{kind}/{result}.log",
    benchmark:
        "results/benchmarks/draw_user_result/{kind}/{result}.tsv"
    wildcard_constraints:
        kind="records|stations",
    conda:
        environment("signals")
    threads: 1
    resources:
        mem_mb=2000,
        runtime=5,
    params:
        code=code("draw_user_result"),
    script:
        "../scripts/draw_user_result.py"
