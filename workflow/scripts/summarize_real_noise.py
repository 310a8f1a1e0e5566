from pathlib import Path

from job import running, save

from tapwise.io.saved.netcdf import read
from tapwise.paper.ant_real.summary import summarize

with running(snakemake):
    fits = {Path(path).stem: read(path) for path in snakemake.input}
    about = {"data": fits["ccf"].attrs["data"], "stations": fits["ccf"].sizes["station"]}
    save(snakemake, summarize(fits).assign_attrs(about))
