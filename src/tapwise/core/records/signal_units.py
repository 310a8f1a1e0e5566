"""The units of signals: recognising them in headers, and spelling them as the CF conventions do."""

import re
import unicodedata

# As UDUNITS spells them, which the CF conventions require.
SPELLINGS = {
    "V": r"volts?",
    "mV": r"millivolts?",
    "A": r"amp(?:ere)?s?",
    "N": r"newtons?",
    "W": r"watts?",
    "Pa": r"pascals?",
    "degC": r"(?:°|deg(?:rees?)?[ _.]?)c(?:elsius)?|celsius",
    "degF": r"(?:°|deg(?:rees?)?[ _.]?)f(?:ahrenheit)?|fahrenheit",
    "K": r"kelvin|(?:°|deg ?)k",
    "degree": r"°|deg(?:rees)?",
    "%": r"percent|pct",
    "m/s^2": r"m/s(?:2|\^2|\*\*2|/s)|m s-2",
    "s": r"sec(?:ond)?s?",
    "ms": r"(?:m|milli)sec(?:ond)?s?",
    "us": r"(?:u|μ|micro)sec(?:ond)?s?",
    "min": r"minutes?",
    "h": r"hours?|hr",
    "d": r"days?",
}
_SYMBOL = (
    r"(?:[pnμumcdhkMG]?(?:s|m|g|V|A|W|N|J|Pa|Hz|l|L|bar|K|T|Ω|rad|mol|S|Wh|Nm)"
    r"|°?[CF]|min|h|d|day|%|rpm|ppm|ppb|psi|lbf|in|ft|dB\w*|counts?|strain|ε|με|G|gal|gpm|pH)"
)
_FACTOR = rf"{_SYMBOL}(?:\^-?\d|-\d|(?<=[ms])[23])?"
COMPOUND = re.compile(rf"{_FACTOR}(?:[/*·. ]{_FACTOR})*")
NO_UNIT = ("", "-", "1", "none", "n/a", "unknown")


def standard_unit(text: object) -> str:
    """A file's word for a unit, in the usual spelling if there is one. Empty if it names none."""
    plain = unicodedata.normalize("NFKC", str(text)).strip()
    plain = re.sub(r"^[\[(](.*)[\])]$", r"\1", plain).strip()
    for unit, spelling in SPELLINGS.items():
        if re.fullmatch(spelling, plain, re.I):
            return unit
    return "" if plain.lower() in NO_UNIT else plain


def is_unit(text: str) -> bool:
    unit = standard_unit(text)
    return unit in SPELLINGS or COMPOUND.fullmatch(unit) is not None


def unit_in_name(name: str) -> str:
    """The unit in a name such as "Heater (%)" or "T [degC]"; empty for "T(1)" or "T (inlet)"."""
    found = re.search(r"[\[(]([^\[(]+)[\])]\s*$", name)
    return standard_unit(found[1]) if found and is_unit(found[1]) else ""


def per(numerator: str, denominator: str) -> str:
    return "/".join(
        f"({unit})" if re.search("[/ *]", unit) else unit for unit in (numerator, denominator)
    )
