"""Units of voltage, as people spell them."""

import re
import unicodedata

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "nano": 1e-9}
_PREFIXES |= dict.fromkeys(("u", "\N{GREEK SMALL LETTER MU}", "mu", "micro"), 1e-6)

MICROVOLT = 1e-6
VOLTAGE_TYPES = frozenset({"eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "reference"})


def volts_per(unit: str) -> float | None:
    """1e-6 for ``uV``, ``µV`` or ``microvolts``; None for what is no unit of voltage."""
    spelled = unicodedata.normalize("NFKC", unit).casefold().strip(" ()[]")
    found = re.fullmatch(r"(\w*?)[ -]?v(olts?)?", spelled)
    return _PREFIXES.get(found[1]) if found else None
