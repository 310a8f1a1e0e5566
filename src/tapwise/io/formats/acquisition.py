"""Reading signals from the files of data-acquisition software: NI's TDMS, and UFF dataset 58."""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tapwise.core.records.timing.units import SECONDS, rate_of_interval, unit_in
from tapwise.errors import TapwiseError
from tapwise.io.columns import Column, Sheet, Start, check_size, optional_package
from tapwise.io.formats.binary import columns_of
from tapwise.io.uff_codes import DIRECTIONS, GENERAL, TIME, TIME_RESPONSE, UNKNOWN

LABVIEW_EPOCH = Start.after("1904-01-01").origin


def read_tdms(path: Path) -> Sheet:
    """A TDMS file's channels, each known by its name and as GROUP/NAME."""
    tdms = optional_package("nptdms", f"Reading {path}").TdmsFile
    check_size(path, map(len, _channels(tdms.read_metadata(path))))
    channels, columns = _channels(tdms.read(path)), []
    counts = Counter(channel.name for channel in channels)
    for channel in channels:
        settings, full = channel.properties, f"{channel.group_name}/{channel.name}"
        step = settings.get("wf_increment", 0)
        axis = str(settings.get("wf_xunit_string", ""))
        # LabVIEW writes a step of 1, and no unit, for an array that has no timing.
        is_timed = step > 0 and (bool(unit_in(axis)) if axis else step != 1)
        seconds = SECONDS[unit_in(axis) or "s"]
        offset = seconds * settings.get("wf_start_offset", 0)
        for column in columns_of(path, channel.name, channel[:]):
            is_shared = counts[channel.name] > 1 and not column.datetimes
            columns.append(
                replace(
                    column,
                    name=full if is_shared else channel.name,
                    aliases=(full,),
                    unit=str(settings.get("unit_string", "")),
                    sample_rate=rate_of_interval(step, seconds) if is_timed else None,
                    start=_tdms_start(settings.get("wf_start_time"), offset),
                )
            )
    return Sheet(columns)


def _tdms_start(date: Any, offset: float) -> Start:
    """LabVIEW gives a waveform that has no date the first moment of its calendar."""
    start = Start.after(date, offset)
    return start._replace(origin=0.0) if start.origin == LABVIEW_EPOCH else start


def _channels(file: Any) -> list[Any]:
    return [channel for group in file.groups() for channel in group.channels() if len(channel)]


def read_uff(path: Path) -> Sheet:
    """A UFF file's records, each known by its first line, and by node and direction, as in 12+Z."""
    file = optional_package("pyuff", f"Reading {path}").UFF(str(path))
    functions = [file.read_sets(int(k)) for k in np.flatnonzero(file.get_set_types() == 58)]
    records = list(filter(_is_time_record, functions))
    if not records:
        raise TapwiseError(
            f"{path} has no time records (dataset 58, function type 1). Export the time histories "
            "of the input and the output, and not their spectra."
        )
    check_size(path, (len(record["data"]) for record in records))
    titles, columns = Counter(record["id1"] for record in records), []
    for record in records:
        direction = record["rsp_dir"]
        sign = "-" if direction < 0 else "+" if direction else ""
        place = f"{record['rsp_node']}{sign}{DIRECTIONS[abs(direction)]}"
        labels = [record["id1"]] if titles[record["id1"]] == 1 else []
        labels += [record["rsp_ent_name"], place, record["ordinate_axis_lab"]]
        name, *aliases = [label for label in labels if label.upper() not in ("", "NONE")]
        unit, rate = unit_in(record["abscissa_axis_units_lab"]) or "s", None
        if record["abscissa_spacing"] and record["abscissa_inc"] > 0:
            rate = rate_of_interval(record["abscissa_inc"], SECONDS[unit])
        elif not record["abscissa_spacing"]:
            columns.append(Column(path, "time", partial(np.asarray, record["x"]), unit=unit))
        values = partial(np.asarray, record["data"][: record["num_pts"]])
        start = Start(record["abscissa_min"] * SECONDS[unit])
        column = Column(path, name, values, tuple(aliases), sample_rate=rate, start=start)
        columns.append(replace(column, unit=record["ordinate_axis_units_lab"]))
    return Sheet(columns)


def _is_time_record(function: dict[str, Any]) -> bool:
    is_over_time = function["abscissa_spec_data_type"] in (UNKNOWN, TIME)
    return function["func_type"] == TIME_RESPONSE or (
        function["func_type"] == GENERAL and is_over_time
    )
