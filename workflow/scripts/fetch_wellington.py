from job import running

from tapwise.core.results.atomic import write_bytes
from tapwise.paper.ant_real.wellington import fetch

with running(snakemake):
    for path, content in zip(snakemake.output, fetch(**snakemake.params.where), strict=True):
        write_bytes(path, content)
