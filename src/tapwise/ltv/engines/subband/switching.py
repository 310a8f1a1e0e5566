"""Where a tracked long response may switch: the stretches in which its taps move fastest."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import signal

from tapwise.core.numerics.arrays import Array
from tapwise.ltv.engines.subband.history import History
from tapwise.ltv.engines.subband.settings import SETTINGS
from tapwise.ltv.engines.subband.tracker import Tracker
from tapwise.ltv.switches import Switch, find_switch


def likely_switches(tracker: Tracker) -> tuple[Switch, ...]:
    """The known ones, each placed anew, and any new one."""
    prior, found = tracker.trial.prior, list(tracker.record_breaks)
    knots, intervals = prior.knots, np.flatnonzero(prior.is_switch).tolist()
    for interval, switch in zip(intervals, prior.switches, strict=True):
        if switch not in tracker.record_breaks:
            found.append(
                _within(tracker, _around(tracker, switch), interval, interval + 1) or switch
            )
    for earlier, later in pairwise([-1, *intervals, len(knots) - 1]):
        for before, after in _suspects(tracker, earlier + 1, later):
            samples = range(knots[before], knots[after])
            if not any(known.middle in samples for known in found):
                found += filter(None, [_within(tracker, samples, before, after)])
    found.sort()
    overlap = any(later.start < earlier.stop for earlier, later in pairwise(found))
    return prior.switches if overlap else tuple(found)


def _heard(tracker: Tracker) -> Array:
    """How many samples of the record have shown the response, up to each frame."""
    return tracker.subbands.bank.hop * np.cumsum(tracker.subbands.is_heard * tracker.shares)


def _around(tracker: Tracker, switch: Switch) -> range:
    """The samples near it, past any pause of the input, but not past another switch."""
    prior, times, heard = tracker.trial.prior, tracker.subbands.times, _heard(tracker)
    reach = SETTINGS.switch_reach * len(tracker.history.lags) * np.array([-1, 1])
    first, last = times.take(
        np.searchsorted(heard, np.interp(switch, times, heard) + reach), mode="clip"
    )
    earlier = [each.stop for each in prior.switches if each < switch]
    later = [each.start for each in prior.switches if each > switch]
    return range(max([first, prior.knots[0], *earlier]), min([last, prior.knots[-1], *later]))


def _suspects(tracker: Tracker, first: int, last: int) -> Iterator[tuple[int, int]]:
    """Pairs of the knots from `first` to `last`, around each peak of the pace.

    Each reaches past any pause of the input, to taps that the data determine.
    """
    prior, subbands = tracker.trial.prior, tracker.subbands
    if first == last:
        return
    knots = prior.knots[first : last + 1]
    speeds = np.exp(prior.pace[first:last]) / np.diff(knots)
    least = min(SETTINGS.switch_ratio * np.median(speeds), speeds.max())
    heard = np.interp(knots, subbands.times, _heard(tracker))
    reach = 0.5 * np.ptp(heard) / len(speeds)
    for peak in signal.find_peaks(np.pad(speeds, 1), height=least, distance=3)[0] - 1:
        before = np.searchsorted(heard, heard[peak] - reach, "right") - 1
        after = np.searchsorted(heard, heard[peak + 1] + reach)
        yield first + max(int(before), 0), first + min(int(after), len(speeds))


def _within(tracker: Tracker, samples: range, before: int, after: int) -> Switch | None:
    """A switch among the `samples`, from the taps of the knot `before` to those `after`, if any."""
    if not SETTINGS.shortest_hop < len(samples) <= SETTINGS.longest_switch_search:
        return None
    signals, (knots, taps, lags) = tracker.subbands.signals, tracker.history
    old, new = (
        History(knots[:1], taps[[knot]], lags).simulated(
            signals.u.values, samples.start, samples.stop
        )
        for knot in (before, after)
    )
    span = slice(samples.start, samples.stop)
    y, known = signals.y.values[tracker.output, span] - tracker.level, tracker.known[span]
    found = find_switch((y - old) * known, (new - old) * known, len(lags))
    return found and found.moved(samples.start)
