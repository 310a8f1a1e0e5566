from job import running

from tapwise.core.atomic import write_bytes
from tapwise.io.netcdf import read
from tapwise.paper.claims import judge

with running(snakemake):
    table = judge(**{name: read(path) for name, path in snakemake.input.items()})
    write_bytes(snakemake.output[0], table.to_csv(index=False, float_format="%.4g").encode())
