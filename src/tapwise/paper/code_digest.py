"""A digest of the library code that a workflow script can reach.

Snakemake watches a rule's script but not what the script imports. As a param, this digest reruns
the rule when such code changes. Comments, docstrings and layout do not count.
"""

import ast
import hashlib
from functools import cache
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]


@cache
def code_digest(script: Path, modules: tuple[str, ...] = (), unused: tuple[str, ...] = ()) -> str:
    """`modules` are imported by name at run time; `unused` only on a path not taken."""
    digests, waiting = {}, [*_parse(script)[1], *modules]
    while waiting:
        name = waiting.pop()
        relative = name.replace(".", "/") + ".py"
        path = (SOURCE if name.startswith("tapwise.") else script.parent) / relative
        if name not in digests and name not in unused and path.is_file():
            digests[name], imports = _parse(path)
            waiting += imports
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()[:16]


@cache
def _parse(path: Path) -> tuple[str, tuple[str, ...]]:
    """The digest of a file's syntax tree, and every name that it may import as a module."""
    tree, imports = ast.parse(path.read_bytes()), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            imports += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            node.body = node.body[1:]
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest(), tuple(imports)
