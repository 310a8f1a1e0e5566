"""`tapwise.export`: a result in a form that another program reads."""

import os
from pathlib import Path

import xarray as xr

from tapwise.core.results.atomic import write_bytes
from tapwise.errors import TapwiseError
from tapwise.io.saved.inversion import disba_curve, swprepost_target

FORMS = {"swprepost": swprepost_target, "disba": disba_curve}


def export(result: xr.Dataset, path: str | os.PathLike[str], form: str) -> None:
    """Write a result in a form that another program reads as it is.

    Parameters
    ----------
    result : xarray.Dataset
        From `dispersion`.
    path : str or path-like
        The file to write. It is replaced in one step, so a failure leaves the old one whole.
    form : {"swprepost", "disba"}
        Both hold the resolved part of the curve and its standard deviation. "swprepost" is a CSV
        file in Hz and m/s, for `swprepost.ModalTarget.from_csv`. "disba" has rising periods in
        seconds and velocities in km/s, for `numpy.loadtxt` and then disba or evodcinv.

    Raises
    ------
    TapwiseError
        If the result is not of the kind that the form holds, or none of the curve is resolved.

    Examples
    --------
    >>> import xarray as xr
    >>> point = {"velocity": 300, "velocity_lower": 290, "velocity_upper": 310, "resolved": True}
    >>> curve = xr.Dataset(point, attrs={"kind": "dispersion"}).expand_dims(frequency=[5.0])
    >>> tapwise.export(curve, "curve.txt", "disba")
    >>> np.loadtxt("curve.txt").round(3).tolist()
    [0.2, 0.3, 0.005]
    """
    if form not in FORMS:
        raise TapwiseError(f"The form is {' or '.join(map(repr, FORMS))}, not {form!r}.")
    if not isinstance(result, xr.Dataset) or result.attrs.get("kind") != "dispersion":
        raise TapwiseError(f"The form {form!r} needs the result of tapwise.dispersion.")
    write_bytes(Path(path), FORMS[form](result))
