"""Answers the few `conda` calls of `snakemake --sdm conda` with clean virtual environments.

Each holds exactly the `pip:` list of its environment file, installed without dependencies.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

arguments, base = sys.argv[1:], Path(os.environ["STAND_IN_BASE"])
if arguments == ["--version"]:
    print("conda 25.1.0")
elif arguments[0] == "info":
    print(json.dumps({"conda_prefix": str(base), "platform": "linux-64"}))
elif arguments[:2] == ["config", "--get"]:
    print(json.dumps({"get": {"channel_priority": "strict"}}))
elif arguments[:2] == ["env", "create"]:
    file, prefix = (arguments[arguments.index(flag) + 1] for flag in ("--file", "--prefix"))
    uv, python = [sys.executable, "-m", "uv"], ["--python", f"{prefix}/bin/python"]
    pins = re.findall(r"\S+==\S+", Path(file).read_text())
    subprocess.run([sys.executable, "-m", "venv", prefix], check=True)
    subprocess.run(
        [*uv, "pip", "install", "--no-deps", "--compile-bytecode", *python, *pins], check=True
    )
    subprocess.run([*uv, "pip", "check", *python], check=True)
elif arguments[0] != "clean":
    sys.exit(f"The stand-in for conda does not know {arguments}")
