"""A digest of the library code that a workflow script can reach.

Snakemake watches a rule's script but not what the script imports. As a param, this digest reruns
the rule when such code changes. Comments, docstrings, layout and Python's version do not count.
"""

import ast
import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path

from tapwise.core.results.atomic import write_bytes
from tapwise.errors import TapwiseError

SOURCE = Path(__file__).resolve().parents[3]
# Parsing the library takes seconds, at each start of Snakemake and of each job on a cluster.
PARSED = Path(__file__).parent / "__pycache__/parsed_sources.json"
OWN_SOURCE = Path(__file__).read_bytes()


@cache
def code_digest(script: Path, modules: tuple[str, ...] = (), unused: tuple[str, ...] = ()) -> str:
    """`modules` are imported by name at run time; `unused` only on a path not taken."""
    known = len(_parsed())
    digests, waiting = {}, [*_recall(script)[1], *modules]
    while waiting:
        name = waiting.pop()
        relative = name.replace(".", "/") + ".py"
        path = (SOURCE if name.startswith("tapwise.") else script.parent) / relative
        if name not in digests and name not in unused and path.is_file():
            digests[name], imports = _recall(path)
            waiting += imports
    if len(_parsed()) > known:
        with suppress(TapwiseError):  # a read-only installation is only slower
            write_bytes(PARSED, json.dumps(_parsed()).encode())
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()[:16]


@cache
def _parsed() -> dict[str, tuple[str, list[str]]]:
    try:
        return dict(json.loads(PARSED.read_bytes()))
    except (OSError, ValueError):
        return {}


@cache
def _recall(path: Path) -> tuple[str, list[str]]:
    """`_parse` of a file, from `PARSED` unless that file or this module has changed since."""
    source = path.read_bytes()
    key = hashlib.sha256(OWN_SOURCE + source).hexdigest()
    if key not in _parsed():
        _parsed()[key] = _parse(source)
    return _parsed()[key]


def _parse(source: bytes) -> tuple[str, list[str]]:
    """The digest of a file's syntax tree, and every name that it may import as a module."""
    tree, imports = ast.parse(source), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            imports += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            node.body = node.body[1:]
    return hashlib.sha256(ascii(_portable(tree)).encode()).hexdigest(), imports


def _portable(node: object) -> object:
    """A syntax tree as nested lists that are the same under every version of Python.

    `ast.dump` is not: later versions add fields that are empty unless new syntax is used, and
    3.12 pads some f-strings with empty pieces.
    """
    if isinstance(node, list):
        return [_portable(item) for item in node]
    if not isinstance(node, ast.AST):
        return node
    fields = dict(ast.iter_fields(node))
    if isinstance(node, ast.JoinedStr):
        fields["values"] = [piece for piece in node.values if getattr(piece, "value", None) != ""]
    used = sorted(name for name, value in fields.items() if value is not None and value != [])
    return [type(node).__name__, *([name, _portable(fields[name])] for name in used)]
