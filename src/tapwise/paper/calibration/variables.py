"""The `long_name` of each variable that the calibration study stores."""

LONG_NAMES = {
    "level": "nominal probability of the intervals",
    "replicates": "number of noise draws",
    "coverage": "share of the intervals that hold the true tap",
    "width": "mean width of the intervals",
}
