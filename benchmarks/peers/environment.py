"""Running a peer library in an environment of its own, since its pins clash with ours."""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def peer_folder(name: str) -> Path:
    return HERE.parent / ".peer" / name


def run_peer(name: str, pins: list[str], *arguments: str | Path) -> None:
    """Run `NAME_peer.py`, first installing `pins` if that has not been done."""
    folder = peer_folder(name)
    python = folder / "bin/python"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *pins], check=True)
        (folder / "ready").touch()
    subprocess.run([python, HERE / f"{name}_peer.py", *arguments], check=True)
