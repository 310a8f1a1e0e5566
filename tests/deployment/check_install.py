"""`make test-install`: from a wheel and a git URL, in new environments outside the checkout."""

import os
import re
import sys

import pytest
from runs import ROOT, assert_same_results, run


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_the_installed_package_runs_the_small_config(finished, tmp_path, route):
    environment, folder = tmp_path / "a new environment", tmp_path / "an empty folder"
    folder.mkdir()
    run([sys.executable, "-m", "venv", environment], tmp_path)
    if route == "wheel":
        run(
            [
                sys.executable,
                "-m",
                "hatchling",
                "build",
                "--target",
                "wheel",
                "--directory",
                tmp_path,
            ],
            ROOT,
        )
        source = next(tmp_path.glob("*.whl")).as_uri()
    else:
        # The last commit. Older versions of pip need a host in the URL.
        source = "git+" + ROOT.as_uri().replace("file://", "file://localhost")
    pins = ["--constraint", ROOT / "requirements.txt"]
    run(
        [
            environment / "bin/python",
            "-m",
            "pip",
            "install",
            *pins,
            f"tapwise[reproduce] @ {source}",
        ],
        tmp_path,
    )

    run(
        [environment / "bin/tapwise", "reproduce", "--small", "--cores", 2],
        folder,
        env=os.environ | {"PATH": "/usr/bin:/bin"},
    )

    assert (folder / "config.yaml").exists()
    assert_same_results(finished, folder)

    page = (ROOT / "docs/quick-start.md").read_text()
    first, command, *rest = re.findall(r"(?ms)^```(?:python|bash)\n(.*?)^```", page)
    on_path = os.environ | {"PATH": f"{environment / 'bin'}:/usr/bin:/bin"}
    run([environment / "bin/python", "-c", "\n".join([first, *rest])], folder)
    assert "first order" in run(["bash", "-ec", command], folder, env=on_path)
