import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from runs import copy_project, snakemake

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("TAPWISE_REAL_DATA")
    if not folder:
        pytest.skip("TAPWISE_REAL_DATA does not name the folder of real records")
    return Path(folder)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `tapwise` in a scratch folder, and returns its exit status and all that it printed."""
    from tapwise.cli.app import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed, code = capsys.readouterr(), stop.value.code
        message = code if isinstance(code, str) else ""
        return (1 if message else code), printed.out + printed.err + message

    return run


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A copy of the project in which the small config has run on two cores."""
    folder = copy_project(tmp_path_factory.mktemp("with space"))
    snakemake(folder)
    return folder
