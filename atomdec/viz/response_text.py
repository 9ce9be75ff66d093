"""What the report of ``response_atoms`` says. All of it is plain text."""

from typing import Any

import numpy as np

from atomdec.core import words
from atomdec.core.counting import counted
from atomdec.core.tables import make_table
from atomdec.core.types import Array
from atomdec.core.words import listed, number
from atomdec.methods.responses.result import ResponseAtoms, amplitude_in_words

# A trial with less weight than this counts as an artifact, and a response below this reliability as
# poorly measured.
_LOUD, _UNRELIABLE = 0.25, 0.7


def first_atoms(result: ResponseAtoms) -> Array:
    """Each response's first row in ``atoms``."""
    return np.unique(result.atoms["response"], return_index=True)[1]


def is_significant(result: ResponseAtoms, p_value: Any) -> Any:
    return p_value <= result.settings["alpha"]


def verdict(result: ResponseAtoms, p_value: float) -> str:
    text = words.probability(p_value)
    doubt = "" if is_significant(result, p_value) else ", not significant"
    return f"p {'' if text.startswith('<') else '= '}{text}{doubt}"


def unit_at(result: ResponseAtoms, channel: str, values: Any) -> words.Unit:
    return words.unit_of(words.type_of(result.sensors, channel), values)


def peak_in_words(result: ResponseAtoms, row: Any) -> tuple[str, str]:
    """The amplitude and the latency of an atom's or a response's peak, with their intervals."""
    size = amplitude_in_words(result, row["channel"], row["peak_amplitude"])
    time = words.seconds(row["peak_latency"])
    if not np.isfinite(row["peak_amplitude_low"]):
        return size, time
    peaks = result.responses["peak_amplitude"][result.responses["channel"] == row["channel"]]
    factor = unit_at(result, row["channel"], peaks).factor
    scale, decimals = (1e3, 0) if time.endswith("ms") else (1, 2)
    sizes = [number(factor * row[f"peak_amplitude_{end}"]) for end in ("low", "high")]
    times = [
        number(round(scale * row[f"peak_latency_{end}"], decimals), 9) for end in ("low", "high")
    ]
    return f"{size} [{', '.join(sizes)}]", f"{time} [{', '.join(times)}]"


def by_event(result: ResponseAtoms, response: int) -> Array:
    """The response's peak for each event, and the p-value of their difference."""
    first = first_atoms(result)[response]
    atom, whole = result.atoms[first], result.responses[response]
    rows = result.conditions[result.conditions["atom"] == first]
    return make_table(
        event=rows["event"],
        n_trials=rows["n_trials"],
        peak_amplitude=whole["peak_amplitude"] * rows["amplitude"] / atom["amplitude"],
        peak_latency=whole["peak_latency"] + rows["latency"] - atom["latency"],
        p_value=rows["p_value"],
    )


def differences(result: ResponseAtoms) -> Array:
    """Each response's p-value for a difference between the events; NaN if there is none."""
    p_values = np.full(len(result.atoms), np.nan)
    p_values[result.conditions["atom"]] = result.conditions["p_value"]
    return np.asarray(p_values[first_atoms(result)])


def leading_responses(result: ResponseAtoms, most: int) -> Array:
    """The first ones. Up to half of the places go to those that differ between the events."""
    differing = np.flatnonzero(is_significant(result, differences(result)))[: most // 2]
    return np.sort(list(dict.fromkeys([*differing, *range(len(result.responses))]))[:most]).astype(
        int
    )


def difference_in_words(result: ResponseAtoms, response: int) -> str:
    rows, channel = by_event(result, response), result.responses["channel"][response]
    # A latency means little where the wave is all but absent.
    has_latency = np.abs(rows["peak_amplitude"]) > 0.5 * np.abs(rows["peak_amplitude"]).max()
    sizes = [
        amplitude_in_words(result, channel, row["peak_amplitude"])
        + f" at {words.seconds(row['peak_latency'])}" * bool(is_timed)
        + f" for {words.short(row['event'], 60)}"
        for row, is_timed in zip(rows, has_latency, strict=True)
    ]
    return f"differs between the events ({verdict(result, rows['p_value'][0])}): {listed(sizes)}."


def response_in_words(result: ResponseAtoms, response: int) -> str:
    row = result.responses[response]
    size, time = peak_in_words(result, row)
    event = f" for {words.short(row['event'], 60)}" * bool(row["event"])
    text = (
        f"Response {response} peaks at {time}, with {size} at {words.channel_name(row['channel'])}"
        f"{event} ({verdict(result, row['p_value'])})."
    )
    if is_significant(result, differences(result)[response]):
        text += f" It {difference_in_words(result, response)}"
    return text


def cautions(result: ResponseAtoms) -> list[str]:
    significant = is_significant(result, result.responses["p_value"])
    unreliable = np.flatnonzero(significant & (result.responses["reliability"] < _UNRELIABLE))
    n_loud = int(np.sum(result.weights < _LOUD))
    found = []
    if not significant.all():
        found.append(
            "Responses that are not significant are only the best fits that were found: do not "
            "report them."
        )
    if not result.complete:
        found.append("The search ended at max_atoms, so there may be more.")
    if result.overlap and result.block_length > 1:
        found.append(
            f"The trials overlap, so the test flipped {result.block_length} at a time. The "
            "average, and so the atoms, also hold the responses to neighbouring events."
        )
    if n_loud and result.weights.any():
        found.append(f"{counted(n_loud, 'trial')} counted little, being very loud or flat.")
    if len(unreliable):
        found.append(
            f"The split-half reliability is below {_UNRELIABLE} for response"
            f"{'s' * (len(unreliable) > 1)} {listed(list(map(str, unreliable)))}: the map and the "
            "size are rough."
        )
    if significant.any():
        found.append(
            "A significant response is tied to the event. It can still be an artifact, such as a "
            "blink that follows the stimulus: look at its map."
        )
    return found


def atom_table(result: ResponseAtoms) -> Array:
    atoms = result.atoms
    sizes, times = np.reshape([peak_in_words(result, atom) for atom in atoms], (-1, 2)).T
    return make_table(
        atom=np.arange(len(atoms)),
        response=atoms["response"],
        channel=atoms["channel"],
        **({"event": atoms["event"]} if any(atoms["event"]) else {}),
        peak=sizes,
        at=times,
        frequency=list(map(words.hertz, atoms["frequency"])),
        jitter=list(map(words.seconds, atoms["jitter"])),
        reliability=atoms["reliability"].round(2),
        p_value=atoms["p_value"],
    )


def methods(result: ResponseAtoms) -> list[str]:
    """The sentences of the methods paragraph. ``[key]`` cites a reference."""
    settings, n_channels = result.settings, len(result.topographies)
    flipped = (
        "the trials" if result.block_length == 1 else f"blocks of {result.block_length} trials"
    )
    has_contrasts = np.isfinite(result.conditions["p_value"]).any()
    return [
        f"{counted(len(result.weights), 'trial')} of {counted(n_channels, 'channel')} were "
        "modelled as a sum of Gabor atoms, each with its own map, plus background.",
        f"Mains hum at {listed(list(map(words.hertz, result.hum)))} was regressed out."
        if len(result.hum)
        else "",
        "The background was modelled as independent components with their own spectra, found by "
        "joint diagonalisation [pham], and loud trials were weighted down.",
        f"Atoms from {number(settings['fmin'])} to {number(settings['fmax'])} Hz were sought in "
        "all components at once by matching pursuit [mallat], and refitted by generalised least "
        f"squares. They were added while their family-wise p-value, from {settings['n_flips']} "
        f"sign flips of {flipped} [nichols], was at most {settings['alpha']:g}.",
        "A third of that error rate went to a search in the differences between the events. Atoms "
        "of the grand mean were compared between the events by permuting the labels."
        if has_contrasts
        else "",
        "A trial's amplitudes are least-squares estimates, and its latencies are posterior means. "
        "The 95% intervals are from the trials' influence on the fit.",
    ]
