from pathlib import Path

from job import running

from tapwise.core.results.atomic import write_bytes
from tapwise.paper.report.page import render

with running(snakemake):
    params, page = snakemake.params, Path(snakemake.output.page)
    template = Path(snakemake.input.template).read_text(encoding="utf-8")
    run = {key: params[key] for key in ("seed", "changed", "solvers", "revision")}
    write_bytes(page, render(template, page.parent, params.figures, **run).encode())
    write_bytes(snakemake.output.config, params.config.encode())
