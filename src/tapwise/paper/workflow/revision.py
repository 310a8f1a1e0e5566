"""Which commit of tapwise a run used."""

import subprocess
from pathlib import Path


def revision(root: Path) -> dict[str, str | bool] | None:
    """The `commit` of the checkout at `root`, and whether a tracked file `is_modified`.

    None if there is no git, or if `root` is no checkout. A repository further up is a user's own.
    """
    git = ["git", "--no-optional-locks", "--git-dir", ".git"]
    try:
        commit, changes = (
            subprocess.run([*git, *asked], cwd=root, capture_output=True, check=True).stdout
            for asked in (["rev-parse", "HEAD"], ["status", "--porcelain", "--untracked-files=no"])
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return {"commit": commit.decode().strip(), "is_modified": bool(changes)}
