"""I and Q as two channels of a WAV file or a table, joined into one complex signal."""

import re

import numpy as np

from tapwise.core.caller import option
from tapwise.core.records.timing.timed_signals import TimedSignal
from tapwise.errors import TapwiseError
from tapwise.io.columns import Column

Parts = tuple[Column, ...]  # of one signal: itself, or its I and Q
PARTNERS = {"i": "q", "re": "im", "real": "imag", "inphase": "quadrature"}


def complex_name(first: str, second: str) -> str | None:
    """What is left of two names that differ only as "tx_I" and "tx_Q" do; or None."""
    words, others = (re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+", name) for name in (first, second))
    pairs = [(word.lower(), other.lower()) for word, other in zip(words, others, strict=False)]
    differing = [k for k, (word, other) in enumerate(pairs) if word != other]
    if len(words) != len(others) or len(differing) != 1:
        return None
    word, other = pairs[differing[0]]
    if not (word in PARTNERS and other in (PARTNERS[word], "imaginary")):
        return None
    return " ".join(words[: differing[0]] + words[differing[0] + 1 :])


def in_pairs(columns: list[Column], names: dict[Column, str]) -> list[Parts]:
    """Each two real `columns` in turn are I and Q. A complex one stands alone."""
    signals: list[Parts] = []
    waiting = list(columns)
    while waiting:
        first = waiting.pop(0)
        if np.iscomplexobj(first.values()):
            signals.append((first,))
        elif waiting and waiting[0].path == first.path and np.isrealobj(waiting[0].values()):
            signals.append((first, waiting.pop(0)))
        else:
            raise TapwiseError(
                f"{names[first]!r} has no Q beside it. With {option.iq}, each signal is two "
                "channels of one file: I, and then Q."
            )
    return signals


def joined(parts: Parts, timed: dict[Column, TimedSignal]) -> TimedSignal:
    if len(parts) == 1:
        return timed[parts[0]]
    i, q = (timed[part].values for part in parts)
    length = min(len(i), len(q))
    return timed[parts[0]]._replace(values=i[:length] + 1j * q[:length])


def name_of(parts: Parts, names: dict[Column, str]) -> str:
    if len(parts) == 1:
        return names[parts[0]]
    return complex_name(parts[0].name, parts[1].name) or parts[0].path.stem


def are_named_as_parts(columns: list[Column]) -> bool:
    """Whether all the real ones come in pairs such as I and Q."""
    names = [column.name for column in columns if not np.iscomplexobj(column.values())]
    pairs = zip(names[::2], names[1::2], strict=False)
    return len(names) in (2, 4) and all(complex_name(*pair) is not None for pair in pairs)
