from importlib import import_module

from job import running

from tapwise.io.netcdf import read
from tapwise.plots.style import save_figure

with running(snakemake):
    figure = snakemake.params.figure
    draw = getattr(import_module(f"tapwise.plots.{figure['experiment']}"), figure["function"])
    save_figure(draw(*map(read, snakemake.input), **figure.get("options", {})), *snakemake.output)
