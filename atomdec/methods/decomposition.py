"""The result of ``decompose``, and the way back from prewhitened components to the recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core.levels import remove_means
from atomdec.core.sensors import Sensors
from atomdec.core.tables import format_table, select_rows
from atomdec.core.types import Array, Settings
from atomdec.gabor.atom import waveforms
from atomdec.timefreq.power_law import PowerLaw
from atomdec.timefreq.whitening import tilt

_SHOWN = ("component", "channel", "latency", "frequency", "sigma", "amplitude", "itc", "contrast")


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """Topography-time-frequency atoms, the clearest event-related one first.

    Attributes
    ----------
    topographies : (channels, components) array, each 1 at its peak channel
    unmixing : (components, channels) array
    atoms : (atoms,) table
        ``component``, and ``channel``, its peak; ``latency`` and ``sigma`` in seconds,
        ``frequency`` in hertz, ``xi``; ``amplitude``, the mean of the trials' amplitudes, and
        ``evoked`` and ``phase``, those of the mean trial; ``itc``, the phase coherence;
        ``contrast``, the event-related energy over the background's; ``explained``, the share of
        the prewhitened energy. Amplitudes are in the recording's units, at ``channel``.
    trials : (atoms, trials) table
        ``latency``, ``frequency``, ``sigma``, ``amplitude``, ``phase``
    alpha, beta, fmin, fmax : the prewhitening filter, as in ``Whitening``
    gains : (atoms,) array: each atom's amplitude in the recording over that after prewhitening
    n_iter, converged : of the separation
    times, sfreq, ch_names, sensors, events : the input's
    excluded, settings : what was left out, and the options
    """

    topographies: Array
    unmixing: Array
    atoms: Array
    trials: Array
    alpha: float
    beta: float
    fmin: float
    fmax: float
    gains: Array
    n_iter: int
    converged: bool
    times: Array
    sfreq: float
    ch_names: tuple[str, ...]
    sensors: Sensors
    events: tuple[str, ...]
    excluded: tuple[str, ...]
    settings: Settings

    def reconstruct(self, atoms: ArrayLike | slice | None = None) -> Array:
        """The given rows of ``atoms`` (default: all) as (trials, channels, times).

        Prewhitening is undone, so the result is in the recording's units, with no mean over time.
        """
        rows = select_rows(atoms, len(self.atoms))
        white, owners = self.trials[rows], self.atoms["component"][rows]
        white["amplitude"] /= self.gains[rows, None]
        components = np.unique(owners)
        courses = np.zeros((white.shape[1], len(components), len(self.times)))
        for index, component in enumerate(components):
            courses[:, index] = waveforms(white[owners == component], self.times)
        if self.settings["whiten"] and len(components):
            law = PowerLaw(self.alpha, self.beta, self.fmin, self.fmax)
            courses = tilt(remove_means(courses)[0], law, self.sfreq, -1)
        topographies = self.topographies[:, components]
        return np.asarray(topographies @ courses.astype(topographies.dtype))

    def __repr__(self) -> str:
        n_channels, n_components = self.topographies.shape
        return (
            f"<Decomposition: {len(self.atoms)} atoms in {n_components} components of "
            f"{n_channels} channels, {self.trials.shape[1]} trials>\n"
            + format_table(self.atoms, _SHOWN)
        )


def unwhitening_gains(atoms: Array, times: Array, law: PowerLaw, sfreq: float) -> Array:
    """The amplitude of the same-shaped atom that best fits each unit atom, once unwhitened."""
    gains = np.empty(len(atoms))
    for row, atom in enumerate(atoms):
        # A cosine and a sine: the filter has no phase, so it does not mix them.
        pair = np.repeat(atom, 2)[None]
        pair["amplitude"], pair["phase"] = 1, (0, np.pi / 2)
        waves = waveforms(pair, times)
        centred = remove_means(waves)[0]
        gains[row] = np.vdot(waves, tilt(centred.copy(), law, sfreq, -1)) / np.vdot(waves, centred)
    return gains
