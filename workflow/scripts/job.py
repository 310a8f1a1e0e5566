"""What every script needs. Importing it also makes `tapwise` importable in a conda environment."""

import gc
import importlib.machinery
import importlib.util
import json
import logging
import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def _drop_other_pythons() -> None:
    """Snakemake lends each job its own `sys.path`, even if its Python is not the job's.

    A library that probes for a newer standard module would then find one that it cannot parse.
    """
    library = re.compile(r"python(\d+)\.(\d+)t?(/(lib-dynload|site-packages|dist-packages))?$")
    for entry in list(sys.path):
        found = library.search(entry)
        if found and (int(found[1]), int(found[2])) != sys.version_info[:2]:
            sys.path.remove(entry)


def _import_tapwise() -> None:
    """The copy that this workflow belongs to, without the packages that are installed beside it."""
    root = Path(__file__).resolve().parents[2]
    folder = root / "src" if (root / "src").is_dir() else root.parents[1]
    spec = importlib.machinery.PathFinder.find_spec("tapwise", [str(folder)])
    sys.modules["tapwise"] = package = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(package)


# Importing makes many objects and no garbage, and collecting is a tenth of a short job.
gc.set_threshold(200_000)
_drop_other_pythons()
_import_tapwise()

import xarray as xr  # noqa: E402

from tapwise.core.caller import called_from  # noqa: E402
from tapwise.core.results import stored_form  # noqa: E402
from tapwise.errors import TapwiseError  # noqa: E402
from tapwise.io.saved.netcdf import read  # noqa: E402
from tapwise.paper.shared.variables import long_names_for  # noqa: E402
from tapwise.paper.workflow.usage import usage  # noqa: E402

log = logging.getLogger("tapwise.workflow")
_terminal = os.fdopen(os.dup(2), "w")


@contextmanager
def running(snakemake: Any) -> Iterator[None]:
    """Send all output to the rule's log, and show an error's message on the terminal too."""
    with open(snakemake.log[0], "w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    logging.basicConfig(format="%(asctime)s %(message)s", force=True)
    logging.getLogger("tapwise").setLevel(logging.INFO)
    try:
        with called_from("config"):
            yield
    except Exception as error:
        message = f"Error: {error}" if isinstance(error, TapwiseError) else traceback.format_exc()
        print(message, file=_terminal, flush=True)
        sys.exit(message)
    # Snakemake's benchmark samples every 30 s, and misses both the peak and the last seconds.
    log.info("%s", usage())
    gc.freeze()  # or the collection at exit walks every imported library, a quarter of start-up


def paths(files: list[dict[str, Any]]) -> list[Path]:
    """Users' files come as a parameter, since not every name may be an input."""
    return [Path(file["path"]) for file in files]


def by_experiment(files: list[str]) -> dict[str, dict[str, xr.Dataset]]:
    """The files results/EXPERIMENT/NAME.nc, by those two names."""
    results: dict[str, dict[str, xr.Dataset]] = {}
    for path in map(Path, files):
        results.setdefault(path.parent.name, {})[path.stem] = read(path)
    return results


def is_current(
    result: xr.Dataset, target: str, settings: dict[str, Any], same_data: bool = True
) -> bool:
    """Whether a slow `target` that ran earlier had these `settings`. If not, it says so."""
    stored = json.loads(result.attrs["settings"])
    if same_data and all(stored.get(key) == value for key, value in settings.items()):
        return True
    notify(f"The result of {target} is out of date, and is left out. To renew it, run {target}.")
    return False


def notify(notice: str) -> None:
    """In the job's log, and on the terminal."""
    log.warning(notice)
    print(notice, file=_terminal, flush=True)


def save(snakemake: Any, dataset: xr.Dataset, path: str | None = None) -> None:
    """Write `dataset` to `path` or the first output, with the rule's settings and seed."""
    settings = dict(snakemake.params.items()) | dict(snakemake.wildcards.items())
    provenance = {"rule": snakemake.rule, "settings": json.dumps(settings)}
    if settings.get("seed") is not None:
        provenance["seed"] = settings["seed"]
    path = path or snakemake.output[0]
    if "kind" not in dataset.attrs:  # a result of the library describes its own variables
        dataset = stored_form.with_long_names(dataset, long_names_for(Path(path)))
    stored_form.write(dataset.assign_attrs(provenance), path)
