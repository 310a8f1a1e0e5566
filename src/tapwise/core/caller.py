"""Options as the caller writes them, so that advice can be followed word for word."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Caller = Literal["python", "command", "config"]
SWITCHES = ("at_rest", "iq")
_caller: ContextVar[Caller] = ContextVar("caller", default="python")


@contextmanager
def called_from(caller: Caller) -> Iterator[None]:
    """The command and the workflow wrap their work in this. Python is the default."""
    token = _caller.set(caller)
    try:
        yield
    finally:
        _caller.reset(token)


class _Option:
    """`option.first_lag` is "first_lag=" in Python, "--first-lag" in the command, and
    "first_lag:" in the workflow's config.
    """

    def __getattr__(self, name: str) -> str:
        if _caller.get() == "command":
            return "--" + name.replace("_", "-")
        if _caller.get() == "config":
            return f"{name}: true" if name in SWITCHES else f"{name}:"
        return f"{name}=True" if name in SWITCHES else f"{name}="


option = _Option()
