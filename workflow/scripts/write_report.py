from pathlib import Path

from job import by_experiment, running

from tapwise.core.results.atomic import write_bytes
from tapwise.paper.report.page import Run, render

with running(snakemake):
    params, outputs = snakemake.params, snakemake.output
    template = Path(snakemake.input.template).read_text(encoding="utf-8")
    run = Run(**{key: params[key] for key in Run._fields})
    results = by_experiment(snakemake.input.results)
    page, latex_files = render(template, Path(outputs.page).parent, results, run)
    for name, text in latex_files.items():
        write_bytes(Path(outputs.latex, name), text.encode())
    write_bytes(outputs.config, params.config.encode())
    write_bytes(outputs.page, page.encode())
