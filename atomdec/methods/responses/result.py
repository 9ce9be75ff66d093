"""The result of ``response_atoms``."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core import words
from atomdec.core.counting import counted
from atomdec.core.door import match_trials
from atomdec.core.runtime import serial_blas
from atomdec.core.sensors import Sensors
from atomdec.core.signals import as_trials, bridge_bad_spans
from atomdec.core.tables import format_table, make_table, select_rows
from atomdec.core.types import Array, Settings, SignalsLike
from atomdec.gabor.atom import waveforms
from atomdec.methods.responses.amplitudes import apply_filters, gains_from
from atomdec.methods.responses.noise import chunks


@dataclass(frozen=True, eq=False, repr=False)
class ResponseAtoms:
    """The atoms of ``response_atoms``, the clearest first.

    In a trial, an atom is ``amplitude * exp(-u² / (2 sigma²)) * cos(2π frequency u + phase)`` times
    its topography, where ``u`` is the time from its ``latency``. Times are in seconds, frequencies
    in hertz, and amplitudes in the recording's units, at ``channel``. A column that does not apply
    is NaN.

    Attributes
    ----------
    atoms : table, shape (n_atoms,)
        ``response``
            Its row in ``responses``.
        ``kind``, ``channel``
            ``"evoked"``, and the name, or else the number, of the channel where its map peaks.
        ``event``
            Empty if the amplitudes are means over all trials. If that mean has less than half of
            the atom, they are those of the event where it is largest, which is named here.
        ``latency``, ``frequency``, ``sigma``, ``phase``, ``amplitude``
            The atom in a typical trial. The phase is between -π/2 and π/2, so the amplitude has
            the sign of the largest lobe.
        ``peak_latency``, ``peak_amplitude``
            The signed extreme of its mean over trials, as ERP papers report it.
        ``change``
            Of power, as a share. It is NaN for an evoked atom.
        ``jitter``
            The standard deviation of its latency between trials.
        ``reliability``
            The split-half reliability of its map and size, from 0 to 1.
        ``p_value``
            Family-wise, over all shapes, maps and conditions.

        The ends of 95% intervals are ``latency_low`` and ``latency_high``, and likewise for
        ``frequency``, ``amplitude``, ``peak_latency`` and ``peak_amplitude``.
    responses : table, shape (n_responses,)
        Atoms that overlap and share a map are one response, such as a skewed wave. They share its
        gain and its shift in each trial. The columns are ``n_atoms``, and those of ``atoms`` that
        describe a whole wave.
    topographies : array, shape (n_channels, n_atoms)
        Each atom's map, which is 1 at its ``channel``.
    trials : table, shape (n_atoms, n_trials)
        ``amplitude``, which is signed and not shrunk; ``latency``, which is shrunk toward the
        atom's; ``change``; and their standard errors ``amplitude_se``, ``latency_se`` and
        ``change_se``. That of the latency is of its difference from the atom's.
    conditions : table
        A row for each atom and event; empty unless there are several events. It has ``atom``,
        ``event``, ``n_trials``, ``amplitude``, ``amplitude_se``, ``latency``, ``peak_amplitude``,
        and the atom's family-wise ``p_value`` for a difference between the events.
    denoised : table, shape (n_atoms, n_trials)
        The ``latency``, ``frequency``, ``sigma``, ``amplitude`` and ``phase`` that ``reconstruct``
        draws: posterior means, which are shrunk toward the condition's.
    weights : array, shape (n_trials,)
        How much each trial counted, from 0 to 1. Loud trials count less.
    averages : array, shape (n_events, n_channels, n_times)
        The measured mean of each event's weighted trials, in the order in which the events first
        occur: below ``fmax``, without mains hum, and less its mean over the baseline.
    images : array, shape (n_responses, n_lines, n_columns)
        The measured trials at each response's channel, through its spatial filter and in its band.
        They are sorted by event. There are at most 100 lines and 400 columns, which divide the
        trials and their span evenly.
    filters, damping, units : arrays
        What ``transform`` uses: each response's pair of (channels, times) filters, how far the
        second is trusted, and each atom's amplitude at a gain of 1.
    hum : array
        The frequencies of the mains hum that was taken out.
    overlap : float
        The mean share of a trial that later trials hold too, summed over them.
    block_length : int
        How many successive trials the test flipped as one.
    complete : bool
        False if the search ended at ``max_atoms``.
    times, sfreq, ch_names, sensors, events
        Those of the input.
    excluded, settings
        What was left out, and the options.
    """

    atoms: Array
    responses: Array
    topographies: Array
    trials: Array
    conditions: Array
    denoised: Array
    weights: Array
    averages: Array
    images: Array
    filters: Array
    damping: Array
    units: Array
    hum: Array
    overlap: float
    block_length: int
    complete: bool
    times: Array
    sfreq: float
    ch_names: tuple[str, ...]
    sensors: Sensors
    events: tuple[str, ...]
    excluded: tuple[str, ...]
    settings: Settings

    @property
    def finding(self) -> str:
        """One sentence on what was found."""
        alpha, n_trials = self.settings["alpha"], len(self.weights)
        level = f"family-wise p ≤ {alpha:g}"
        n_significant = int(np.sum(self.atoms["p_value"] <= alpha))
        if not self.weights.any():
            return "No atoms: the data are flat."
        if self.settings["least_p_value"] > alpha:
            return (
                f"No atom can be significant ({level}) in only {counted(n_trials, 'trial')}: the "
                f"least p-value is {self.settings['least_p_value']:.2g}."
            )
        if not n_significant:
            return f"No atom is significant ({level}): nothing here can be told from noise."
        first = self.responses[0]
        verb = "is" if n_significant == 1 else "are"
        notes = ["the search ended at max_atoms"] * (not self.complete)
        if self.overlap and self.block_length > 1:
            notes.append(f"the trials overlap, and were flipped {self.block_length} at a time")
        size = amplitude_in_words(self, first["channel"], first["peak_amplitude"])
        place = f"{words.channel_name(first['channel'])}, at {words.seconds(first['peak_latency'])}"
        event = f", for {words.short(first['event'], 60)}" * bool(first["event"])
        return (
            f"{counted(n_significant, 'atom')} {verb} significant ({'; '.join([level, *notes])}), "
            f"and the clearest response is {size} at {place}{event}."
        )

    def reconstruct(self, atoms: ArrayLike | slice | None = None) -> Array:
        """The phase-locked part of each trial, denoised.

        Parameters
        ----------
        atoms : int, list of int, mask or slice, optional
            The rows of ``atoms`` to add up. Default: all.

        Returns
        -------
        trials : array, shape (n_trials, n_channels, n_times)
            In the recording's units and precision.
        """
        rows = select_rows(atoms, len(self.atoms))
        maps = self.topographies[:, rows]
        trials = np.empty((len(self.weights), len(maps), len(self.times)), maps.dtype)
        for part in chunks(trials):
            waves = np.empty((len(trials[part]), len(rows), len(self.times)))
            for place, row in enumerate(rows):
                waves[:, place] = waveforms(self.denoised[row : row + 1, part], self.times)
            trials[part] = maps @ waves
        return trials

    def transform(self, new_trials: SignalsLike) -> Array:
        """Measure the atoms in other trials. Nothing is refitted, and no event is looked at.

        Parameters
        ----------
        new_trials : Epochs, Signals or array, shape (n_trials, n_channels, n_times)
            With this result's rate and window. Channels are matched by name where both sides have
            names.

        Returns
        -------
        amplitudes : array, shape (n_trials, n_atoms)
            Signed, in the recording's units. On the trials that were fitted, this is
            ``trials["amplitude"].T``.
        """
        n_channels = len(self.topographies)
        signals = match_trials(new_trials, self.times, self.sfreq, self.ch_names, n_channels)
        with serial_blas:
            products = apply_filters(as_trials(bridge_bad_spans(signals).data), self.filters)
        gains = gains_from(products, self.damping)[self.atoms["response"]]
        return np.asarray(gains.T * self.units, signals.data.dtype)

    def __repr__(self) -> str:
        return (
            f"<ResponseAtoms: {counted(len(self.atoms), 'atom')} in "
            f"{counted(len(self.responses), 'response')}, "
            f"{counted(len(self.topographies), 'channel')}, "
            f"{counted(len(self.weights), 'trial')}>\n"
            + self.finding
            + f"\n{format_table(readable_atoms(self))}" * bool(len(self.atoms))
        )


def amplitude_in_words(result: ResponseAtoms, channel: str, value: float) -> str:
    """With its sign, and in the unit that suits the channel's largest response."""
    peaks = result.responses["peak_amplitude"][result.responses["channel"] == channel]
    factor, unit = words.unit_of(words.type_of(result.sensors, channel), peaks)
    return f"{'+' * bool(value > 0)}{words.number(factor * value)} {unit}"


def readable_atoms(result: ResponseAtoms) -> Array:
    """The main columns as text, in microvolts and milliseconds."""
    atoms = result.atoms
    peaks = zip(atoms["channel"], atoms["peak_amplitude"], strict=True)
    events = {"event": list(map(words.short, atoms["event"]))} if any(atoms["event"]) else {}
    return make_table(
        atom=np.arange(len(atoms)),
        response=atoms["response"],
        channel=list(map(words.short, atoms["channel"])),
        **events,
        peak=[amplitude_in_words(result, *peak) for peak in peaks],
        at=list(map(words.seconds, atoms["peak_latency"])),
        frequency=list(map(words.hertz, atoms["frequency"])),
        sigma=list(map(words.seconds, atoms["sigma"])),
        jitter=list(map(words.seconds, atoms["jitter"])),
        reliability=[f"{value:.2f}" for value in atoms["reliability"]],
        p_value=list(map(words.probability, atoms["p_value"])),
    )
