"""Warnings and notes as data: how they are declared, worded, reported and stored."""

import inspect
import json
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from tapwise.core.caller import option
from tapwise.errors import TapwiseWarning

Severity = Literal["note", "warning", "failure"]


@dataclass(frozen=True)
class Finding:
    """One thing that tapwise noticed about a record or a result.

    `str(finding)` is the message followed by the cure. Test the `code` and not the text, which may
    be reworded in a later release.

    Attributes
    ----------
    code : str
        A stable name, such as "output-clipped". docs/findings.md lists them all.
    severity : {"note", "warning", "failure"}
        A note says what the model allowed for. A warning deserves a look, but the result stands.
        A failure means that the result cannot be trusted.
    message : str
        What was found.
    cure : str
        What to do about it, or "". Options are written as the caller wrote them: as arguments in
        Python, and as flags in the command.
    channel : str or None
        The signal or station concerned, if there is a single one.
    values : mapping of str to float
        The numbers in the message, by name.

    Examples
    --------
    >>> u = np.random.default_rng(0).standard_normal(500)
    >>> y = 2 * u + 0.1 * np.random.default_rng(1).standard_normal(500)
    >>> y[99] = -9999
    >>> with warnings.catch_warnings(action="ignore"):
    ...     (finding,) = tapwise.fit(u, y).findings
    >>> finding.code, finding.severity, finding.channel, finding.values["first_row"]
    ('no-reading-code', 'warning', 'y1', 100.0)
    """

    code: str
    severity: Severity
    message: str
    cure: str = ""
    channel: str | None = None
    values: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        return f"{self.message} {self.cure}" if self.cure else self.message


class FindingType(NamedTuple):
    """A kind of finding, declared beside the check that makes it. Calling it gives a `Finding`.

    `message` and `cure` are templates for `str.format`. They may use `{channel}`, the keywords of
    the call, and an option's name as in `{option.first_lag}`. Numeric keywords become `values`.
    The docs list each message, or its `meaning` if the template says little by itself.
    """

    code: str
    severity: Severity
    message: str
    cure: str = ""
    meaning: str = ""

    def __call__(self, channel: str | None = None, **fields: Any) -> Finding:
        words = {"channel": channel, "option": option, **fields}
        message, cure = self.message.format(**words), self.cure.format(**words)
        values = {name: float(value) for name, value in fields.items() if isinstance(value, Real)}
        return Finding(self.code, self.severity, message, cure, channel, values)


_gathering: ContextVar[tuple[list[Finding], bool]] = ContextVar("gathering")


@contextmanager
def gathered(*, quiet: bool = False) -> Iterator[list[Finding]]:
    """A list that receives whatever the block reports. If `quiet`, no warning is issued."""
    findings: list[Finding] = []
    token = _gathering.set((findings, quiet))
    try:
        yield findings
    finally:
        _gathering.reset(token)


def report(*findings: Finding) -> None:
    """Issue each warning and failure as a `TapwiseWarning`, from the line that called tapwise."""
    earlier, quiet = _gathering.get(([], False))
    for finding in findings:
        is_new = str(finding) not in map(str, earlier)
        earlier.append(finding)
        if is_new and finding.severity != "note" and not quiet:
            warning = TapwiseWarning(str(finding))
            warning.finding = finding
            warnings.warn(warning, stacklevel=_depth_in_package() + 1)


def _depth_in_package() -> int:
    frame, depth = inspect.currentframe(), -1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "tapwise":
        frame, depth = frame.f_back, depth + 1
    return depth


def with_findings(dataset: xr.Dataset, findings: Iterable[Finding]) -> xr.Dataset:
    """With the `findings` as JSON, and with `warnings`, `notes` and `passed_checks` from them."""
    distinct = list(dict.fromkeys(findings))
    if "output" in dataset.dims:
        failed = [finding.channel for finding in distinct if finding.severity == "failure"]
        passed = np.array([name not in failed for name in dataset.output.values], np.int8)
        meaning = "0 if a warning says that the response cannot be trusted"
        dataset = dataset.assign(
            passed_checks=("output", passed, {"units": "1", "long_name": meaning})
        )
    texts = {str(finding): finding.severity == "note" for finding in distinct}
    return dataset.assign_attrs(
        findings=as_json(distinct),
        warnings="\n".join(text for text, is_note in texts.items() if not is_note),
        notes="\n".join(text for text, is_note in texts.items() if is_note),
    )


def as_json(findings: Iterable[Finding]) -> str:
    return json.dumps([asdict(finding) for finding in dict.fromkeys(findings)])


def findings_of(dataset: xr.Dataset | xr.DataArray) -> tuple[Finding, ...]:
    return tuple(Finding(**fields) for fields in json.loads(dataset.attrs.get("findings", "[]")))
