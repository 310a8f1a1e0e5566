"""Write the parts of the reference that come from the source. `make reference` runs this.

Each page keeps its own text down to `MARK`, and the rest is replaced. The result is committed, so
that it can be read in the repository, and a test checks that it is up to date.
"""

import importlib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer

from tapwise.cli.app import app
from tapwise.core.findings import FindingType
from tapwise.core.results.posterior_dataset import DESCRIPTIONS

DOCS = Path(__file__).parents[1]
SOURCE = DOCS.parent / "src"
MARK = "<!-- `make reference` writes the rest of this page from the source. -->"
# A finding belongs to the first group that has a module which declares it.
GROUPS = {
    "Older files": ("io.saved.upgrade",),
    "Seismic stations": ("ambient", "io.seismic"),
    "Files and times": ("io", "front", "core.records.timing"),
    "Lining up and bad samples": ("core.align", "core.screen", "core.records", "lti.fit"),
    "The fitted response": ("core.checks", "core.diagnostics", "core.results", "lti", "paper"),
    "Changing responses": ("ltv",),
}
GROUP_ORDER = (2, 3, 4, 5, 1, 0)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)


def declared_findings() -> Iterator[tuple[str, FindingType]]:
    """With the module that declares each. Another module may import it, so the text is searched."""
    for path in sorted(SOURCE.rglob("*.py")):
        if "FindingType" in (text := path.read_text()):
            name = ".".join(path.relative_to(SOURCE).with_suffix("").parts)
            for item in vars(importlib.import_module(name)).values():
                for kind in item.values() if isinstance(item, dict) else [item]:
                    if isinstance(kind, FindingType) and f'"{kind.code}"' in text:
                        yield name.removeprefix("tapwise."), kind


def readable(template: str) -> str:
    """With an option as code, and each other field's name in italics."""
    text = re.sub(r"\{option\.(\w+)\}", r"`\1`", template)
    text = re.sub(r"(?<=[\w}])\{\w+\}|^\{cure\}$", "", text)  # an optional ending
    return re.sub(r"\{(\w+)[^}]*\}", r"*\1*", text)


def findings() -> str:
    declared, listed, sections = list(declared_findings()), set(), []
    for title, folders in GROUPS.items():
        rows = {}
        for module, kind in declared:
            if kind.code not in listed and module.startswith(folders):
                listed.add(kind.code)
                words = kind.meaning or readable(kind.message), readable(kind.cure)
                rows[kind.code] = [f"`{kind.code}`", kind.severity, *words]
        header = ["Code", "Severity", "What was found", "What to do"]
        sections.append(f"## {title}\n\n{table(header, map(rows.get, sorted(rows)))}")
    if missing := {kind.code for _, kind in declared} - listed:
        raise SystemExit(f"Add the modules of {sorted(missing)} to GROUPS.")
    return "\n\n".join(sections[index] for index in GROUP_ORDER)


def option_name(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar}`"
    value = "" if parameter.is_flag else f" {parameter.metavar or 'N'}"
    return ", ".join(f"`{name}{value}`" for name in [*parameter.opts, *parameter.secondary_opts])


def commands() -> str:
    sections, group = [], typer.main.get_command(app)
    for name, command in group.commands.items():
        rows = [[option_name(parameter), parameter.help] for parameter in command.params]
        about = re.sub(r"(?<![\w`])(--?[a-z][\w-]*)", r"`\1`", command.help)
        sections.append(f"## tapwise {name}\n\n{about}\n\n{table(['Option', 'Meaning'], rows)}")
    return re.sub(r"(?<=[ (])(--[a-z][\w-]*)", r"`\1`", "\n\n".join(sections))


def kind_of(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return ", or ".join(kind_of(part) for part in schema["anyOf"] if part["type"] != "null")
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    names = {"array": "a list", "boolean": "true or false", "integer": "a whole number"}
    return names.get(schema["type"], "text" if schema["type"] == "string" else "a number")


def settings() -> str:
    schema = json.loads((DOCS.parent / "workflow/schemas/config.schema.json").read_text())
    sections = []
    for name in ("records", "stations"):
        section = schema["properties"][name]
        (job,) = section.get(
            "patternProperties", {"": section.get("additionalProperties")}
        ).values()
        rows = [
            [f"`{key}`", kind_of(value), _default(value)]
            for key, value in job["properties"].items()
        ]
        sections.append(
            f"## Keys of a job under `{name}`\n\n{table(['Key', 'Takes', 'Default'], rows)}"
        )
    return "\n\n".join(sections)


def _default(schema: dict[str, Any]) -> str:
    if "default" not in schema:
        return "required"
    return "" if schema["default"] in (None, []) else f"`{str(schema['default']).lower()}`"


def variables() -> str:
    rows = [[f"`{name}`", *DESCRIPTIONS[name]] for name in sorted(DESCRIPTIONS)]
    return table(["Variable", "Unit", "Meaning"], rows)


def pages() -> dict[Path, str]:
    """What each page should hold."""
    texts = {}
    for write in (findings, commands, settings, variables):
        path = DOCS / f"{write.__name__}.md"
        texts[path] = f"{path.read_text().partition(MARK)[0]}{MARK}\n\n{write()}\n"
    return texts


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content)
