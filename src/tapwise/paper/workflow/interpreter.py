"""Snakemake puts the interpreter's path into shell commands unquoted, and has no setting for it."""

import shlex
import sys
from pathlib import Path

from tapwise.core.results.atomic import write_bytes

WRAPPER = Path(".snakemake/python")


def make_interpreter_safe_for_shells() -> None:
    """If its path needs quoting, as one with a space does, put a wrapper in its place."""
    quoted = shlex.quote(sys.executable)
    if quoted != sys.executable:
        write_bytes(WRAPPER, f'#!/bin/sh\nexec {quoted} "$@"\n'.encode(), mode=0o777)
        sys.executable = str(WRAPPER)
