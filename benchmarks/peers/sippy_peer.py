"""Runs in the peer's own environment: SIPPY's models of the records in one pickle, to another.

Each record is (u, y, delays). The result lists, for each record, (method, delay, order, b, a).
"""

import contextlib
import io
import pickle
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal
from sippy_unipi import system_identification

ORDERS = (1, 2, 3, 4, 6)
warnings.simplefilter("ignore")


def n4sid(u: Any, y: Any, order: int, delay: int) -> tuple[Any, Any]:
    shifted = np.append(np.full(delay - 1, u[0]), u)[: len(u)]
    model = system_identification(y.copy(), shifted, "N4SID", SS_fixed_order=order)
    b, a = signal.ss2tf(model.A, model.B, model.C, model.D)
    return np.pad(b.ravel(), (delay - 1, 0)), a


def output_error(u: Any, y: Any, order: int, delay: int) -> tuple[Any, Any]:
    orders = [order, order, delay - 1]
    model = system_identification(y.copy(), u.copy(), "OE", OE_orders=orders, max_iterations=60)
    b, a = np.ravel(model.G.num[0][0]), np.ravel(model.G.den[0][0])
    return np.pad(b, (len(a) - len(b), 0)), a


def models(u: Any, y: Any, delays: list[int]) -> Iterator[tuple[Any, ...]]:
    for method in (n4sid, output_error):
        for delay in delays:
            for order in ORDERS:
                # SIPPY fails on some inputs, sometimes by exiting, and then has no model to offer.
                with contextlib.suppress(Exception, SystemExit):
                    yield method.__name__, delay, order, *method(u, y, order, delay)


with contextlib.redirect_stdout(io.StringIO()):
    found = [list(models(*record)) for record in pickle.loads(Path(sys.argv[1]).read_bytes())]
Path(sys.argv[2]).write_bytes(pickle.dumps(found))
