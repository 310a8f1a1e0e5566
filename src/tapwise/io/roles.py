"""Names that say which signals are inputs and which are outputs."""

import re

# Short names count only as a whole. In a house, T_out is the input and T_in the output.
PATTERNS = {
    "input": r"u|tx|v? ?in|.*\b(?:input|sent|played|stimulus|excitation)\b.*",
    "output": r"y|rx|v? ?out|.*\b(?:output|received|recorded|response)\b.*",
}


def roles_by_name(names: list[str]) -> tuple[list[int], list[int]] | None:
    """The places of the inputs and of the outputs, if every name has a role and both occur."""
    roles = list(map(role_of, names))
    if set(roles) != set(PATTERNS):
        return None
    inputs, outputs = ([k for k, role in enumerate(roles) if role == side] for side in PATTERNS)
    return inputs, outputs


def role_of(name: str) -> str | None:
    """Digits have no say, and neither has a unit in brackets."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+|[^\W\d_]+", re.sub(r"[\[(].*", "", name))
    plain = " ".join(words).lower()
    roles = [role for role, pattern in PATTERNS.items() if re.fullmatch(pattern, plain)]
    return roles[0] if len(roles) == 1 else None
