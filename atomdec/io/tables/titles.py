"""What the lines above a table say of its EEG, as against its battery or its other sensors."""

import re
from collections.abc import Iterator, Sequence

from atomdec.core.channels import channel_type
from atomdec.io.units import volts_per

_UNIT = re.compile(
    r"(?:\bunits?\W+(?:(?:are|is|in) )*|\bin |[(\[]|[:=] *)(\w{1,5} ?volts?|\w?v|volts?)\b[)\]]?",
    re.I,
)
_CLAUSE_END = re.compile(r"[,;\t|]|\. | - ")
_EEG = {"eeg", "exg", "ecog", "seeg", "ieeg", "lfp", "erp"}
_SAMPLE_WORDS = (
    "data value values signal signals amplitude amplitudes sample samples channel channels "
    "electrode electrodes voltage voltages potential potentials raw physical measurement "
    "measurements recording unit units all the are is of for in and recorded measured given "
    "stored saved exported expressed"
)
_OF_SAMPLES = _EEG | set(_SAMPLE_WORDS.split())
_OTHER_SENSOR = re.compile(r"supply|v?batt?|vcc|acc|imu|motion|sensors?|audio|video|analog|stim\w*")


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", text.casefold())


def names_other_sensor(text: str) -> bool:
    words = _words(text)
    return _EEG.isdisjoint(words) and any(
        _OTHER_SENSOR.fullmatch(word) or channel_type(word, "eeg") not in ("eeg", "reference")
        for word in words
    )


def clause_before(line: str, place: int) -> str:
    return _CLAUSE_END.split(line[:place])[-1]


def _is_of_eeg(line: str, found: re.Match[str]) -> bool:
    """Whether the words around a unit speak of the samples, and of nothing else."""
    before, rest = _words(clause_before(line, found.start())), line[found.end() :]
    after = _words(_CLAUSE_END.split(rest)[0])
    # A number makes it the unit of that number, as in "Voltage (V), 3.9".
    if re.match(r'[\s:=,;"]*[-+±]?\d|[/^*]', rest) or not _OF_SAMPLES.issuperset(after):
        return False
    others = [index for index, word in enumerate(before) if word not in _OF_SAMPLES]
    if not _EEG.isdisjoint(before[others[-1] :] if others else before + after):
        return True
    has_subject = before or found[0].lower().startswith("unit") or not _words(line[: found.start()])
    return bool(has_subject) and not others and not names_other_sensor(line[: found.start()])


def stated_scales(titles: Sequence[str]) -> Iterator[float]:
    """Volts per unit, for each statement such as "Units: microvolts" or "EEG (mV)"."""
    for line in (title[:2000] for title in titles):
        for found in _UNIT.finditer(line):
            is_initials = found[1] == "NV" and not line.isupper()
            if (scale := volts_per(found[1])) and not is_initials and _is_of_eeg(line, found):
                yield scale
