# The `sweeps:` section. Each value and seed gets a copy of its experiment's rules, in a folder of its own.


rule sweeps:
    input:
        expand("results/sweeps/{name}.{kind}", name=SWEEP_POINTS, kind=["nc", "csv", "png", "pdf"]),
    localrule: True


for sweep, points in SWEEP_POINTS.items():
    for place, point in enumerate(points):
        module_name = f"sweep_{list(SWEEP_POINTS).index(sweep)}_{place}"
        rule_names = f"{module_name}_*"

        module:
            name: module_name
            snakefile:
                "sweep_point.smk"
            config:
                point.config | {"swept_experiment": config["sweeps"][sweep]["target"]}
            prefix:
                point.folder

        use rule * from module_name as rule_names


rule summarize_sweep:
    input:
        lambda wildcards: [
            f"{point.folder}/results/{config['sweeps'][wildcards.name]['target']}/summary.nc"
            for point in SWEEP_POINTS[wildcards.name]
        ],
    output:
        summary="results/sweeps/{name}.nc",
        table="results/sweeps/{name}.csv",
        png="results/sweeps/{name}.png",
        pdf="results/sweeps/{name}.pdf",
    log:
        "results/logs/summarize_sweep/{name}.log",
    benchmark:
        "results/benchmarks/summarize_sweep/{name}.tsv"
    conda:
        environment("core")
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        sweep=lambda wildcards: config["sweeps"][wildcards.name],
        points=lambda wildcards: [
            [point.value, point.config["seed"]] for point in SWEEP_POINTS[wildcards.name]
        ],
        code=lambda wildcards: code(
            "summarize_sweep", *modules_of([config["sweeps"][wildcards.name]["target"]], "report")
        ),
    script:
        "../scripts/summarize_sweep.py"
