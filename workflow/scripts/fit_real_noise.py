from job import running, save

from tapwise.io.saved.netcdf import read
from tapwise.paper.ant_real.scores import evaluate

with running(snakemake):
    data = read(snakemake.input[0])
    scores = evaluate(snakemake.wildcards.estimator, data, snakemake.params.settings)
    save(
        snakemake, scores.assign_coords(station=data.station).assign_attrs(data=data.attrs["data"])
    )
