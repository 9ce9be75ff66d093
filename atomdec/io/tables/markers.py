"""Events from a table's marker columns."""

import re
from collections.abc import Sequence

import numpy as np

from atomdec.core.types import Array
from atomdec.io.events import event_label
from atomdec.io.tables.columns import Meaning, words_of
from atomdec.io.tables.sheet import Column

_NO_EVENT = ("", "0", "-0", "false")
_SECONDARY = re.compile(r"digital|index|type$|hardware|comment|note")


def labels_of(column: Column) -> Array:
    """Each cell as a label; "" where it is empty."""
    codes, which = np.unique(column.values, return_inverse=True)
    texts = ["" if np.isnan(code) else event_label(code) for code in codes]
    labels = np.array(texts, object)[which]
    if column.words is not None:
        rows = np.flatnonzero(column.words != "")
        # A list from LSL is written as "[1]".
        cleaned = {w: event_label(re.sub(r"^\['?|'?\]$", "", w)) for w in set(column.words[rows])}
        labels[rows] = [cleaned[word] for word in column.words[rows]]
    return np.asarray(labels)


def marker_columns(meanings: Sequence[Meaning]) -> list[Meaning]:
    """The main one first."""

    def rank(meaning: Meaning) -> tuple[bool, bool]:
        words = words_of(meaning.column.name)
        return bool(_SECONDARY.search(words)), not re.search("marker|trig|event|stim", words)

    return sorted((meaning for meaning in meanings if meaning.role == "marker"), key=rank)


def find_markers(meanings: Sequence[Meaning], is_sample: Array) -> list[tuple[str, int]]:
    """Labels and sample numbers. A label in a row of its own belongs to the next sample."""
    samples, markers = np.cumsum(is_sample) - is_sample, []
    for order, meaning in enumerate(marker_columns(meanings)):
        labels = labels_of(meaning.column)
        is_new, own = ~is_sample, labels[is_sample]
        is_new[is_sample] = np.append(True, own[1:] != own[:-1])
        if len(set(own)) == 1:  # a constant marks no moment
            is_new = ~is_sample
        prefix = f"{meaning.name}=" if order else ""
        markers += [
            (prefix + labels[row], int(samples[row]))
            for row in np.flatnonzero(is_new & (labels != ""))
            if labels[row].lower() not in _NO_EVENT
        ]
    return markers
