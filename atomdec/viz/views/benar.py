"""Topography-time-frequency atoms."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from atomdec.core.levels import remove_means
from atomdec.core.signals import as_trials
from atomdec.core.types import Array
from atomdec.methods.decomposition import Decomposition
from atomdec.viz import marks, words
from atomdec.viz.evidence import leading_atoms, p_text, significant
from atomdec.viz.marks import FREQUENCY, TIME
from atomdec.viz.request import Request, some_of
from atomdec.viz.scalp import Scalp
from atomdec.viz.sheet import Sheet
from atomdec.viz.style import COLOURS, GREY, INK, PALE, shades

_NO_ATOMS = "There are no atoms: the data are flat."
_TRUE = {"color": INK, "linewidth": 0.7, "linestyle": (0, (2.5, 1.5))}


def _rows(result: Decomposition, request: Request) -> Array:
    return leading_atoms(result) if request.atoms is None else request.rows(len(result.atoms))


def _fitted(result: Decomposition, row: int) -> Array:
    """One atom at its peak channel, as (trials, times)."""
    peak_only = np.ones((1, result.topographies.shape[1]))
    return replace(result, topographies=peak_only).reconstruct(row)[:, 0]


def _measured(result: Decomposition, request: Request, rows: Array) -> Array | None:
    """The atoms' components at their peak channels, as (rows, trials, times)."""
    signals = request.signals(result.ch_names, len(result.topographies))
    if signals is None:
        return None
    trials = as_trials(signals.data)
    if trials.shape[::2] != (result.trials.shape[1], len(result.times)):
        raise ValueError(
            f"data must be the {result.trials.shape[1]} trials of {len(result.times)} samples "
            f"that were decomposed, got {signals!r}"
        )
    courses = result.unmixing[result.atoms["component"][rows]] @ trials
    return np.asarray(remove_means(courses)[0].swapaxes(0, 1))


def _in_band(courses: Array, atom: Any, sfreq: float) -> Array:
    """Flat within two deviations of the atom's spectrum, and gone beyond four."""
    import scipy.fft

    freqs = np.arange(courses.shape[-1]) * sfreq / (2 * courses.shape[-1])
    beyond = np.clip(np.abs(freqs - atom["frequency"]) / marks.bandwidth(atom) - 2, 0, 2)
    return np.asarray(scipy.fft.idct(scipy.fft.dct(courses) * np.cos(np.pi / 4 * beyond) ** 2))


def _unit(result: Decomposition, atom: Any, values: Array) -> words.Unit:
    return words.unit_of(words.type_of(result.sensors, atom["channel"]), values)


def _place(atom: Any) -> str:
    where = words.channel_name(atom["channel"])
    return f"{where}, {words.seconds(atom['latency'])}, {words.hertz(atom['frequency'])}"


def _draw_plane(axes: Axes, result: Decomposition, row: int, rows: Array) -> None:
    atoms = result.atoms
    for other in np.union1d(rows, np.flatnonzero(significant(result))[:20]):
        marks.ellipse(axes, atoms[other], fill=False, color=PALE, linewidth=0.5)
    atom = atoms[row]
    marks.ellipse(axes, atom, facecolor=(COLOURS[0], 0.35), edgecolor=COLOURS[0], zorder=2)
    axes.plot(atom["latency"], atom["frequency"], ".", color=COLOURS[0], markersize=3)
    top = 1.1 * np.max(atoms["frequency"][rows] + marks.bandwidth(atoms[rows]))
    marks.mark_event(axes, result.times)
    axes.set(xlim=result.times[[0, -1]], ylim=(0, min(top, result.sfreq / 2)))


def _draw_wave(axes: Axes, result: Decomposition, row: int, measured: Array | None) -> None:
    times, fits = result.times, _fitted(result, row)
    wave, spread = fits.mean(axis=0), np.quantile(fits, [0.1, 0.9], axis=0)
    factor, name = _unit(result, result.atoms[row], spread)
    x, (low, high) = marks.thinned(times, factor * spread)
    axes.fill_between(x, low, high, color=COLOURS[0], alpha=0.16, linewidth=0)
    if measured is not None:
        marks.traces(axes, times, factor * measured.mean(axis=0), color=GREY, linewidth=0.6)
    marks.traces(axes, times, factor * wave, color=COLOURS[0], linewidth=1.1)
    marks.mark_event(axes, times)
    axes.set_ylabel(name)


def atoms(result: Decomposition, sheet: Sheet, request: Request) -> str:
    rows = _rows(result, request)
    if not len(rows):
        return sheet.notice(_NO_ATOMS)
    scalp = Scalp(result.sensors, len(result.topographies))
    measured, boxes = _measured(result, request, rows), sheet.rows(len(rows), 0.9, foot=0.62)
    for index, (row, box) in enumerate(zip(rows, boxes, strict=True)):
        atom, xlabel = result.atoms[row], TIME if box is boxes[-1] else None
        details = [_place(atom), f"phase coherence {atom['itc']:.2f}", p_text(result, row)]
        sheet.heading(box, f"Atom {row}", ", ".join(filter(None, details)))
        topography = result.topographies[:, atom["component"]]
        scalp.draw(sheet, box.across(0.1, 1.1), topography, signed=True, channel=atom["channel"])
        axes = sheet.axes(box.across(1.8, 2.1), xlabel, FREQUENCY)
        _draw_plane(axes, result, row, rows)
        if request.truth is not None:
            for true in request.truth[request.truth["atom"] == row]:
                marks.ellipse(axes, true, fill=False, zorder=3, **_TRUE)
        axes = sheet.axes(box.across(4.5, 2.55), xlabel, "")
        _draw_wave(axes, result, row, None if measured is None else measured[index])
    scalp.key(sheet, boxes[-1].across(0.1, 1.1))
    sheet.legend(
        [("true atom", _TRUE)] * (request.truth is not None)
        + [
            ("atom, mean of trials", {"color": COLOURS[0]}),
            ("middle 80% of trials", {"color": COLOURS[0], "alpha": 0.16, "linewidth": 5}),
        ]
        + [("component, mean of trials", {"color": GREY})] * (measured is not None)
    )
    return (
        "Each atom's topography, its place in time and frequency, and its waveform at its peak "
        "channel. An ellipse reaches one deviation to each side; the pale ones are other atoms. "
        "A response that is not phase-locked has a wide band but a flat mean."
        + some_of(rows, len(result.atoms))
    )


def _event_order(result: Decomposition) -> tuple[Array, Array, Array]:
    """The trials sorted by event, the events, and how many trials each has."""
    events = np.array(result.events or [""] * result.trials.shape[1])
    return np.argsort(events, kind="stable"), *np.unique(events, return_counts=True)


def trials(result: Decomposition, sheet: Sheet, request: Request) -> str:
    rows = _rows(result, request)
    if not len(rows):
        return sheet.notice(_NO_ATOMS)
    measured, (order, events, counts) = _measured(result, request, rows), _event_order(result)
    names = marks.distinct_parts(events.tolist())
    boxes = sheet.grid(len(rows), min(len(rows), 2), 1.25, right=0.65)
    for index, (row, box) in enumerate(zip(rows, boxes, strict=True)):
        atom = result.atoms[row]
        if measured is None:
            courses = _fitted(result, row)
        else:
            courses = _in_band(measured[index], atom, result.sfreq)
        factor, unit = _unit(result, atom, courses)
        scale = shades(factor * courses, signed=True, quantile=0.995)
        axes = sheet.axes(box, TIME, "Trial", f"Atom {row}: {_place(atom)}")
        marks.image(axes, factor * courses[order], result.times, np.arange(len(order)), **scale)
        marks.whole_numbers(axes.yaxis)
        marks.mark_event(axes, result.times, INK)
        axes.plot(
            atom["latency"],
            0.025,
            "^",
            color=INK,
            markeredgecolor="white",
            mew=0.4,
            markersize=5,
            transform=axes.get_xaxis_transform(),
        )
        if 1 < len(events) <= marks.MOST_GROUPS:
            for name, end in zip(names, np.cumsum(counts) - 0.5, strict=True):
                axes.axhline(end, color=INK, linewidth=0.6)
                backing = {"color": "white", "alpha": 0.8, "pad": 0.8, "linewidth": 0}
                place = {"va": "top", "transform": axes.get_yaxis_transform()}
                axes.text(0.012, end - 0.02 * len(order), words.short(name), bbox=backing, **place)
        sheet.colour_bar(box, scale, unit)
    what = (
        "Each atom as it was fitted to each trial"
        if measured is None
        else "The measured activity of each atom's component, filtered to the atom's band"
    )
    grouped = " Trials are grouped by event." * (len(events) > 1)
    return f"{what}, at its peak channel. A triangle marks the atom's latency.{grouped}"


def conditions(result: Decomposition, sheet: Sheet, request: Request) -> str:
    rows, (order, events, counts) = _rows(result, request), _event_order(result)
    if not len(rows):
        return sheet.notice(_NO_ATOMS)
    kept = np.sort(np.argsort(-counts, kind="stable")[: marks.MOST_GROUPS])
    names = marks.distinct_parts(events[kept].tolist())
    boxes = sheet.grid(len(rows), 3 if len(kept) < 4 else 2, 1.2, gap=0.55, foot=0.3)
    for row, box in zip(rows, boxes, strict=True):
        atom, sizes = result.atoms[row], result.trials["amplitude"][row]
        factor, unit = _unit(result, atom, sizes)
        axes = sheet.axes(box, "", f"Amplitude ({unit})", f"Atom {row}: {_place(atom)}")
        groups = np.split(factor * sizes[order], np.cumsum(counts))
        marks.group_means(axes, names, [groups[index] for index in kept])
    return (
        "Each atom's amplitude in the trials of each event, with the mean and its 95% interval."
        + some_of(kept, len(events), "events")
    )
