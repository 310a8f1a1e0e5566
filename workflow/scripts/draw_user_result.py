from job import running

from tapwise.io.saved.netcdf import read
from tapwise.present.plots import plot

with running(snakemake):
    plot(read(snakemake.input[0]), snakemake.output[0])
