"""A new reference for the electrodes."""

from dataclasses import replace
from typing import Any

import numpy as np

from atomdec.core.channels import find_channels
from atomdec.core.sensors import eeg_mask, reference_names
from atomdec.core.signals import Signals, count_channels
from atomdec.core.storage import map_channels
from atomdec.core.types import Array


def rereferenced(signals: Signals, reference: Any) -> Signals:
    """The EEG channels less their mean, or less that of the named ones."""
    names = reference_names(reference)
    n_channels = count_channels(signals.data)
    is_eeg = eeg_mask(signals.ch_types, n_channels)
    if is_eeg.sum() < 2:
        raise ValueError(f"reference is {reference!r}, but there are not two EEG channels")
    rows = find_channels(names, signals.ch_names, label="the recording", notes=signals.excluded)

    def shifted(data: Array) -> Array:
        common = data[..., rows or is_eeg, :].mean(axis=-2, keepdims=True)
        return np.asarray(data - is_eeg[:, None] * common)

    return replace(signals, data=map_channels(signals.data, shifted, n_channels))
