from pathlib import Path

from job import running, save

from tapwise.front.dispersion import sum_records
from tapwise.io.waveforms import pieces_of_files

with running(snakemake):
    pieces = pieces_of_files([Path(path) for path in snakemake.input.files])
    coordinates = str(snakemake.input.coordinates)
    save(
        snakemake,
        sum_records(pieces, coordinates, part_of_survey=True, **snakemake.params.stations),
    )
