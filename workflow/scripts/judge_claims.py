from job import by_experiment, is_current, running

from tapwise.core.results.atomic import write_bytes
from tapwise.io.saved.netcdf import read
from tapwise.paper.report.verdicts import judge

with running(snakemake):
    params, files = snakemake.params, snakemake.input
    robustness = read(files.robustness[0]) if files.robustness else None
    if robustness is not None and not is_current(robustness, "robustness", {"study": params.study}):
        robustness = None
    table = judge(by_experiment(files.results), robustness, params.solvers)
    write_bytes(snakemake.output[0], table.to_csv(index=False, float_format="%.4g").encode())
