from dataclasses import fields

from job import paths, running, save

from tapwise.core.results.atomic import write_bytes
from tapwise.front.analysis import analyse
from tapwise.io.records import read_record
from tapwise.io.selection import Selection
from tapwise.present.summary import summary

with running(snakemake):
    options = dict(snakemake.params.record)
    del options["files"]
    if options["method"] == "track":
        del options["prior"]
    selection = Selection(**{field.name: options.pop(field.name) for field in fields(Selection)})
    result = analyse([read_record(paths(snakemake.params.files), selection)], **options)
    save(snakemake, result)
    write_bytes(
        snakemake.output.summary, f"{summary(result)}\n{result.attrs['warnings']}\n".encode()
    )
