"""How an experiment declares itself to the workflow. docs/development.md has the steps.

The Snakefile imports each declaration, so one may import nothing but pydantic and this package's
`settings`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tapwise.paper.shared.settings import Section

Config = Mapping[str, Any]


@dataclass(frozen=True)
class Experiment:
    """Its name is that of its folder, its rule file, its config section and its target."""

    title: str
    settings: type[Section]
    # The other sections of the config that its rules read. An experiment's rules come with it.
    reads: tuple[str, ...] = ()
    # The files results/NAME/*.nc that its claims and its part of the report read.
    results: tuple[str, ...] = ("summary",)
    # If not, it runs only when asked for, and joins the report once it has.
    is_default: bool = True
    # The solver behind its claims, if the config chooses one.
    solver: Callable[[Config], str | None] = lambda config: None
    # The settings that must be the paper's for its verdicts to test the paper.
    papers_settings: Callable[[Config], Any] = lambda config: None
