import numpy as np
import pytest
import xarray as xr

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("band", [(3, 10), (2, 15)])
def test_wellington_matches_the_published_curve(real_data, cli, band):
    folder = real_data / "wellington"
    cli(
        "dispersion",
        *folder.glob("*.miniseed"),
        "--coordinates",
        folder / "coordinates.txt",
        "--band",
        *band,
        "-o",
        "w.nc",
    )
    frequency, slowness, _ = np.loadtxt(folder / "reference_rayleigh.txt").T
    inside = (frequency >= 3) & (frequency <= 10)
    result = xr.load_dataset("w.nc")
    assert result.resolved.sel(frequency=slice(3, 10)).all()
    for name in ("velocity", "velocity_ccf"):
        assert (
            np.median(abs(result[name].interp(frequency=frequency[inside]) * slowness[inside] - 1))
            <= 0.04
        )


@pytest.mark.parametrize("table", [None, "CH.SULZ 47.52748 8.11153\nCH.VDL 46.48318 9.44956\n"])
def test_swiss_pair_is_near_the_regional_guide_where_it_is_resolved(
    real_data, cli, tmp_path, table
):
    folder = real_data / "swiss"
    (tmp_path / "places.txt").write_text(table or "")
    coordinates = ["--coordinates", "places.txt"] if table else []
    cli("dispersion", *folder.glob("*.LHZ.*"), *coordinates, "--band", 0.02, 0.25, "-o", "s.nc")
    result = xr.load_dataset("s.nc")
    guide = 1000 * np.interp(
        result.frequency, *np.loadtxt(folder / "Average_phase_velocity_rayleigh").T
    )
    assert result.distance.item() == pytest.approx(154_380, rel=1e-3)
    assert result.pair_windows.item() * result.window_seconds > 3.5 * 86400
    assert result.resolved.mean() > 0.5
    assert abs(result.velocity / guide - 1)[result.resolved].max() < 0.08
