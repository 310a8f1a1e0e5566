"""The workflow's experiments, in the report's order. Each is the folder of that name here."""

NAMES = (
    "lti",
    "calibration",
    "ant",
    "ltv",
    "rician",
    "ant_real",
)
