"""Runs in the peer's own environment: fits the records of one NPZ file, and writes another."""

import sys
import time
import warnings

import numpy as np
from impulseest import impulseest

warnings.simplefilter("ignore")
records, results = np.load(sys.argv[1]), {}
for kernel in sys.argv[3:]:
    start, taps = time.perf_counter(), int(records["taps"])
    pairs = zip(records["u"], records["y"], strict=True)
    results[kernel] = [np.asarray(impulseest(u, y, taps, kernel)).ravel() for u, y in pairs]
    results[f"{kernel} seconds"] = time.perf_counter() - start
np.savez(sys.argv[2], **results)
