# The optional `records:` and `stations:` sections: users' own files as jobs.


rule records:
    input:
        [
            f"results/records/{name}/{result_name(record)}.png"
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
        lambda wildcards: plain_paths(record_file(wildcards)),
    output:
        posterior="results/{place}/{name}/{record}.nc",
        summary="results/{place}/{name}/{record}.txt",
    log:
        "results/logs/fit_record/{place}/{name}/{record}.log",
    benchmark:
        "results/benchmarks/fit_record/{place}/{name}/{record}.tsv"
    wildcard_constraints:
        record=PLAIN,
    conda:
        environment("signals")
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(30),
    params:
        record=lambda wildcards: {**config["records"][wildcards.name], "files": None},
        files=lambda wildcards: described(record_file(wildcards)),
        code=code("fit_record"),
    script:
        "../scripts/fit_record.py"


rule name_record:
    """Runs on the submit host and without a shell, since its wildcard is a user's text."""
    input:
        aliased_results,
    output:
        multiext("results/records/{name}/{record}", ".nc", ".txt", ".png"),
    log:
        "results/logs/name_record/{name}/{record}.log",
    wildcard_constraints:
        record=r".*[^\w./+-].*",
    localrule: True
    conda:
        environment("core")
    threads: 1
    params:
        code=code("name_record"),
    script:
        "../scripts/name_record.py"


rule sum_station_day:
    input:
        lambda wildcards: plain_paths(day_files(wildcards)),
        lambda wildcards: plain_paths(station_settings(wildcards, "coordinates").values()),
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
        mem_mb=growing(2000),
        runtime=growing(60),
    params:
        stations=lambda wildcards: station_settings(
            wildcards, "band", "velocity_range", "one_bit", "units", "channel", "sample_rate"
        ),
        files=lambda wildcards: described(day_files(wildcards)),
        coordinates=lambda wildcards: STATION_TABLES[wildcards.name]["coordinates"],
        code=code("sum_station_day"),
    script:
        "../scripts/sum_station_day.py"


rule fit_station_dispersion:
    input:
        days=station_days,
        reference=lambda wildcards: plain_paths(station_settings(wildcards, "reference").values()),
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
        mem_mb=growing(2000),
        runtime=growing(30),
    params:
        stations=lambda wildcards: station_settings(wildcards, "estimator", "per_pair"),
        reference=lambda wildcards: STATION_TABLES[wildcards.name]["reference"],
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
        kind="records|aliases|stations",
        result=PLAIN,
    conda:
        environment("signals")
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=growing(10),
    params:
        code=code("draw_user_result"),
    script:
        "../scripts/draw_user_result.py"
