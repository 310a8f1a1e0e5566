from pathlib import Path

from job import paths, running, save

from tapwise.ambient.fit_sums import fit_sums
from tapwise.core.results.atomic import write_bytes
from tapwise.front.dispersion import reference_curve
from tapwise.io.saved.daily_sums import add_sums
from tapwise.io.saved.export import write_result
from tapwise.io.saved.netcdf import read
from tapwise.present.summary import summary

with running(snakemake):
    reference = reference_curve(next(iter(paths(snakemake.params.reference)), None))
    sums = add_sums(map(read, snakemake.input.days))
    result = fit_sums(sums, reference=reference, **snakemake.params.stations)
    save(snakemake, result)
    write_result(result, Path(snakemake.output.table))
    write_bytes(
        snakemake.output.summary, f"{summary(result)}\n{result.attrs['warnings']}\n".encode()
    )
