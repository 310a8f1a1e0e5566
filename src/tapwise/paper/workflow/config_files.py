"""A user's config.yaml: how it is first written, and how it lies over the packaged defaults."""

import copy
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from tapwise.errors import TapwiseError

PATH_KEYS = ("file", "files", "folder", "coordinates", "reference")
HEADING = """\
# yaml-language-server: $schema={schema}
# Your settings. Whatever this file leaves out has the default of the installed tapwise.
# To change one, take the "# " from the start of its line and from those of its sections, as in
#
#   ant:
#     draws: 50
#
# The values are the defaults at the time of writing: the paper's, unless a comment says otherwise.
"""


def template(defaults: str, schema: Path) -> str:
    """The packaged file with every value as a comment, so that later defaults come through."""
    body = defaults[defaults.index("\n\n") :]
    return (
        HEADING.format(schema=schema.as_uri()) + re.sub(r"(?m)^(?!#|$|\w+: \{\}$)", "# ", body)[1:]
    )


@contextmanager
def exiting_on_error() -> Iterator[None]:
    """For a Snakefile, where an exception would be shown with a traceback."""
    try:
        yield
    except TapwiseError as error:
        sys.exit(f"Error: {error}")


def settings_in(path: Path) -> dict[str, Any]:
    try:
        settings = yaml.safe_load(path.read_bytes()) or {}
    except OSError as error:
        raise TapwiseError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except yaml.reader.ReaderError as error:
        raise TapwiseError(
            f"{path} is not UTF-8 text, from position {error.position} on. Save it as UTF-8."
        ) from None
    except yaml.YAMLError as error:
        raise TapwiseError(f"{path} is not valid YAML. Correct it:\n{error}") from None
    if not isinstance(settings, dict):
        raise TapwiseError(f"{path} must hold settings as `key: value`. Correct it, or remove it.")
    return settings


def layered(base: Any, *layers: Any) -> Any:
    """Later layers win, key by key. A section with nothing under it changes nothing."""
    for layer in layers:
        if isinstance(base, Mapping) and isinstance(layer, Mapping):
            base = {**base, **{key: layered(base.get(key), value) for key, value in layer.items()}}
        elif not (isinstance(base, Mapping) and layer is None):
            base = layer
    return base


def with_absolute_paths(config: dict[str, Any]) -> dict[str, Any]:
    """Snakemake puts a module's prefix before every relative input, users' own files included."""
    config = copy.deepcopy(config)
    sections = [section for section in config.values() if isinstance(section, dict)]
    for section in (*sections, *config["records"].values(), *config["stations"].values()):
        for key in PATH_KEYS:
            if isinstance(section.get(key), str):
                section[key] = os.path.abspath(os.path.expanduser(section[key]))
    return config
