import numpy as np
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose
from runs import TAPWISE, run, write_record
from stations import BAND, POSITIONS, START, simulate, write, write_positions

import tapwise
from tapwise.core.results import stored_form

pytestmark = pytest.mark.slow


def reproduce(folder, config, *arguments, **options):
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return run([*TAPWISE, "reproduce", "--cores", 2, *arguments], folder, **options)


def test_each_record_is_a_job(tmp_path):
    for name, gain in (("first run", 2.0), ("it's; $(odd)", -1.0)):
        write_record(tmp_path / "data" / f"{name}.csv", gain)
    fixed = {"files": "data/*.csv", "input": "u", "output": [2], "taps": 4}
    moving = fixed | {"files": "data/first run.csv", "method": "track"}
    reproduce(tmp_path, {"records": {"fixed": fixed, "moving": moving}}, "records")
    results = tmp_path / "results/records"
    assert_allclose(tapwise.load(results / "fixed/it's; $(odd).csv.nc").mean[..., 0], -1, atol=0.01)
    assert_allclose(tapwise.load(results / "moving/first run.csv.nc").mean[..., 0], 2, atol=0.01)
    assert "held-out fit" in (results / "fixed/first run.csv.txt").read_text()
    assert (results / "fixed/first run.csv.png").exists()


def test_a_new_day_costs_only_that_day(tmp_path):
    write_positions(tmp_path / "xy.txt")
    config = {
        "stations": {
            "site": {"files": "data/{day}/*.mseed", "coordinates": "xy.txt", "band": list(BAND)}
        }
    }
    days = [simulate(number, seconds=500, start=START + 86400 * number) for number in range(2)]
    write(days[0], tmp_path / "data/061")
    reproduce(tmp_path, config, "stations")
    first = tmp_path / "results/stations/site/days/061.nc"
    written = first.stat().st_mtime_ns
    write(days[1], tmp_path / "data/062")
    reproduce(tmp_path, config, "stations")
    assert first.stat().st_mtime_ns == written
    at_once = tapwise.dispersion(days[0] + days[1], POSITIONS, band=BAND)
    assert_allclose(
        xr.load_dataset(tmp_path / "results/stations/site/dispersion.nc").velocity,
        at_once.velocity,
        rtol=1e-4,
    )


def test_any_row_or_column_can_be_the_input(tmp_path):
    table = np.arange(12.0).reshape(3, 4)
    stored_form.write(
        xr.Dataset({"value": (("row", "column"), table)}), tmp_path / "results/data/earthquakes.nc"
    )
    for data, expected in (({}, table[:, 0]), ({"axis": "row", "index": 2}, table[2])):
        reproduce(
            tmp_path, {"data": data}, "results/data/input.nc", "--allowed-rules", "select_input"
        )
        assert_allclose(xr.load_dataset(tmp_path / "results/data/input.nc").u, expected)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"ant": {"pair": 10}}, "ant: unknown key 'pair'; did you mean 'pairs'?"),
        (
            {"records": {"a": {"files": "none/*.csv", "input": 1, "output": 2}}},
            "No file matches 'none/*.csv'",
        ),
        ({"data": {"sources": [], "cache": "empty"}}, "save it as empty/Earthquakes_TRAIN.txt"),
    ],
)
def test_faults_are_named_without_a_traceback(tmp_path, config, message):
    printed = reproduce(tmp_path, config, "results/data/input.nc", succeeds=False)
    assert message in printed
    assert "Traceback" not in printed
    assert not list(tmp_path.glob("results/**/*.nc"))
