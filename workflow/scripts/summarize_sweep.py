import json
from importlib import import_module

from job import notify, running, save

from tapwise.core.results.atomic import write_bytes
from tapwise.io.saved.netcdf import read
from tapwise.paper.report import sweeps
from tapwise.present.style import save_figure

with running(snakemake):
    target, setting = snakemake.params.sweep["target"], snakemake.params.sweep["setting"]
    values, seeds = zip(*snakemake.params.points, strict=True)
    if not all(type(value) in (int, float) for value in values):
        values = [value if isinstance(value, str) else json.dumps(value) for value in values]
    runs = list(map(read, snakemake.input))
    by_value = runs[:: snakemake.params.sweep["seeds"]]
    if len(by_value) > 1 and all(run.equals(runs[0]) for run in by_value):
        notify(f"Every value of {setting} gave the same result: {target} does not depend on it.")
    summary = sweeps.joined(runs, values, seeds)
    summary["value"].attrs["long_name"] = setting
    save(snakemake, summary.assign_attrs(target=target, setting=setting))

    scores = sweeps.scored(
        runs, values, seeds, import_module(f"tapwise.paper.{target}.report").scores
    )
    write_bytes(snakemake.output.table, sweeps.table(scores, setting))
    title = f"Sweep of {target}: {snakemake.wildcards.name}"
    save_figure(sweeps.figure(scores, setting, title), snakemake.output.png, snakemake.output.pdf)
