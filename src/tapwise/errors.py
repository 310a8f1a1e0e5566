"""The error and the warning that users meet."""


class TapwiseError(ValueError):
    """Something the user can mend. The message names the cause and the cure."""


class TapwiseWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""
