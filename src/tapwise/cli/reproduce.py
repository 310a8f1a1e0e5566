"""Handing the packaged workflow to Snakemake."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from tapwise.core.atomic import PARTIAL_NAME, write_bytes
from tapwise.errors import TapwiseError

NEEDED = ("snakemake", "pydantic")
# With any of these, the user has said how many jobs may run.
PARALLELISM = ("--cores", "-c", "--jobs", "-j", "--profile")


def workflow_root() -> Path:
    package = Path(__file__).resolve().parents[1]
    packaged = package / "_workflow"
    return packaged if packaged.is_dir() else package.parents[1]


def run_workflow(arguments: list[str], *, small: bool, resume: bool) -> None:
    if not all(map(find_spec, NEEDED)):
        raise TapwiseError(
            "The workflow needs the `reproduce` extra. In a tapwise checkout, run: "
            'pip install ".[reproduce]"'
        )
    root, config = workflow_root(), Path("config.yaml")
    if not config.exists():
        write_bytes(config, (root / "config.yaml").read_bytes())
        print("Wrote config.yaml. Edit it to change any setting.", flush=True)

    command = [sys.executable, "-m", "snakemake", "--snakefile", str(root / "Snakefile")]
    if not any(argument.startswith(PARALLELISM) for argument in arguments):
        command += ["--cores", "all"]
    if small:
        command += ["--configfile", str(root / "workflow/small.yaml")]
        if {"--configfile", "--configfiles"} & set(arguments):
            raise TapwiseError(
                "--small is itself a config file. Change settings with --config instead."
            )
    command.append("--rerun-incomplete")
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        packaged = root / "workflow/profiles" / argument
        use_packaged = previous == "--profile" and packaged.is_dir() and not Path(argument).exists()
        command.append(str(packaged) if use_packaged else argument)
    if resume:
        # The locks are plain files, and `snakemake --unlock` only deletes them.
        leftovers = [
            *Path(".snakemake/locks").glob("*.lock"),
            *Path("results").rglob(PARTIAL_NAME.format("*")),
        ]
        for path in leftovers:
            path.unlink()
    os.execv(sys.executable, command)
