"""I and Q as two channels of a WAV file or a table, joined into one complex signal."""

import re
from dataclasses import replace

import numpy as np

from tapwise.core.caller import option
from tapwise.core.numerics.arrays import Array
from tapwise.errors import TapwiseError
from tapwise.io.columns import Column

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


def joined(columns: list[Column], names: dict[Column, str]) -> list[Column]:
    """Each two real `columns` in turn become one, which is added to `names`. Complex ones stay."""
    result, waiting = [], list(columns)
    while waiting:
        first = waiting.pop(0)
        if np.iscomplexobj(first.values()):
            result.append(first)
            continue
        if not waiting or waiting[0].path != first.path or np.iscomplexobj(waiting[0].values()):
            raise TapwiseError(
                f"{names[first]!r} has no Q beside it. With {option.iq}, each signal is two "
                "channels of one file: I, and then Q."
            )
        second = waiting.pop(0)

        def values(i: Column = first, q: Column = second) -> Array:
            parts = i.values(), q.values()
            length = min(map(len, parts))
            return parts[0][:length] + 1j * parts[1][:length]

        result.append(replace(first, values=values))
        names[result[-1]] = complex_name(first.name, second.name) or first.path.stem
    return result


def are_named_as_parts(columns: list[Column]) -> bool:
    """Whether all the real ones come in pairs such as I and Q."""
    names = [column.name for column in columns if not np.iscomplexobj(column.values())]
    pairs = zip(names[::2], names[1::2], strict=False)
    return len(names) in (2, 4) and all(complex_name(*pair) is not None for pair in pairs)
