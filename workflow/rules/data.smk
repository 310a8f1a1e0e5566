# The input signal of experiments 1 and 3.


rule download_earthquakes:
    """Runs on the submit host, since compute nodes often have no network."""
    input:
        plain_paths([config["data"]["file"]]),
    output:
        "results/data/earthquakes.nc",
    log:
        "results/logs/download_earthquakes/all.log",
    benchmark:
        "results/benchmarks/download_earthquakes/all.tsv"
    priority: 10
    localrule: True
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(15),
    params:
        data=pick(config["data"], "file", "sources", "timeout", "cache"),
        file=DATA_FILE,
        code=code("download_earthquakes"),
    script:
        "../scripts/download_earthquakes.py"


rule select_input:
    input:
        "results/data/earthquakes.nc" if config["data"]["signal"] == "earthquakes" else [],
    output:
        "results/data/input.nc",
    log:
        "results/logs/select_input/all.log",
    benchmark:
        "results/benchmarks/select_input/all.tsv"
    priority: 10
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(10),
    params:
        data=pick(config["data"], *SERIES_KEYS),
        seed=config["seed"] if config["data"]["signal"] == "synthetic" else None,
        code=code("select_input"),
    script:
        "../scripts/select_input.py"
