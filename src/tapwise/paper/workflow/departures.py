"""Where a run's settings depart from the paper's, so that its verdicts do not test the paper."""

from collections.abc import Mapping
from typing import Any

SERIES_KEYS = ("signal", "axis", "index")
# The keys that bear on the paper's claims. None stands for the whole section.
WATCHED = {
    "data": SERIES_KEYS,
    "lti": None,
    "calibration": None,
    "ant": None,
    "ltv": ("system", "paper"),
}


def changed_sections(config: Mapping[str, Any], defaults: Mapping[str, Any]) -> list[str]:
    def watched(settings: Mapping[str, Any], name: str) -> Any:
        return _as_problem({key: settings[name][key] for key in WATCHED[name] or settings[name]})

    return [name for name in WATCHED if watched(config, name) != watched(defaults, name)]


def _as_problem(setting: Any) -> Any:
    """Without what only says how the optimum is reached: in which batches, or in closed form."""
    if isinstance(setting, Mapping):
        return {key: _as_problem(each) for key, each in setting.items() if "batch_size" not in key}
    return "flipout" if setting == "meanfield" else setting
