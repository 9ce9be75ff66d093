"""The responses of ``response_atoms``."""

import numpy as np
from matplotlib.axes import Axes

from atomdec.core import words
from atomdec.core.channels import channel_labels
from atomdec.core.checks import check_window
from atomdec.core.types import Array
from atomdec.gabor.atom import waveforms
from atomdec.methods.responses.result import ResponseAtoms
from atomdec.methods.responses.single_trials import line_starts
from atomdec.viz import marks
from atomdec.viz import response_text as text
from atomdec.viz.marks import TIME
from atomdec.viz.request import Request, some_of
from atomdec.viz.scalp import Scalp
from atomdec.viz.sheet import Box, Sheet
from atomdec.viz.style import BACKING, COLOURS, GREY, INK, colour, shades

_MOST_RESPONSES, _MOST_AVERAGES = 8, 6

# So many trials of an event give its model's mean to the width of a line.
_MOST_TRIALS = 400


class _Events:
    """The events, as they first occur, and the model's mean for each."""

    def __init__(self, result: ResponseAtoms) -> None:
        self._result = result
        labels = result.events or ("",) * len(result.weights)
        names = {name: place for place, name in enumerate(dict.fromkeys(labels))}
        self.of_trials = np.array([names[label] for label in labels])
        self.counts, self.names = np.bincount(self.of_trials), marks.distinct_parts(list(names))

    def commonest(self, most: int) -> Array:
        return np.sort(np.argsort(-self.counts, kind="stable")[:most])

    def waves(self, event: int) -> Array:
        """(atoms, times)."""
        result, trials = self._result, np.flatnonzero(self.of_trials == event)
        fits = result.denoised[:, trials[:: -(-len(trials) // _MOST_TRIALS)]]
        waves = [waveforms(fit[None], result.times).mean(axis=0) for fit in fits]
        return np.reshape(waves, (len(fits), len(result.times)))

    def legend(self, shown: Array) -> list[tuple[str, dict[str, object]]]:
        labels = [
            f"{words.short(self.names[e], 44 // len(shown))} ({self.counts[e]})" for e in shown
        ]
        return [(label, {"color": colour(index)}) for index, label in enumerate(labels)]


def _chosen(result: ResponseAtoms, request: Request, most: int = _MOST_RESPONSES) -> Array:
    if request.atoms is None:
        return text.leading_responses(result, most)
    responses = result.atoms["response"][request.rows(len(result.atoms))]
    return np.array(list(dict.fromkeys(responses.tolist())), int)


def _label_peaks(axes: Axes, result: ResponseAtoms, responses: Array) -> None:
    """Numbers along the top, in as many lines as keep them apart."""
    room, ends = 0.03 * np.ptp(result.times), list[float]()
    for response in sorted(responses, key=lambda own: result.responses["peak_latency"][own]):
        time = result.responses["peak_latency"][response]
        line = next((line for line, end in enumerate(ends) if time > end), len(ends))
        ends[line : line + 1] = [time + room]
        place = {"ha": "center", "va": "top", "transform": axes.get_xaxis_transform()}
        axes.text(time, 1 - 0.07 * line, str(response), color=INK, weight="bold", size=6, **place)


def average(result: ResponseAtoms, sheet: Sheet, request: Request) -> str:
    events, times = _Events(result), result.times
    types = np.array(result.sensors.ch_types or [""] * len(result.topographies))
    kinds = list(dict.fromkeys(types.tolist()))
    shown = events.commonest(max(_MOST_AVERAGES // len(kinds), 1))
    baseline = check_window("baseline", result.settings["baseline"], times, result.sfreq)
    atoms = request.rows(len(result.atoms), len(result.atoms))
    models = np.array([result.topographies[:, atoms] @ events.waves(e)[atoms] for e in shown])
    models -= models[..., baseline].mean(axis=-1, keepdims=True)
    boxes = iter(sheet.rows(len(kinds) * len(shown), 1.45, 0.36, 0.62))
    for kind in kinds:
        measured, fitted = result.averages[shown][:, types == kind], models[:, types == kind]
        factor, unit = words.unit_of(kind, measured)
        low, high = (factor * end([end(measured), end(fitted)]) for end in (np.min, np.max))
        margin = 0.06 * (high - low) or 1
        width = 0.7 if len(measured[0]) <= 8 else 0.4
        for event, own, model in zip(shown, measured, fitted, strict=True):
            box, is_last = next(boxes), kind == kinds[-1] and event == shown[-1]
            parts = [words.short(events.names[event], 36), kind * (len(kinds) > 1)]
            title = ", ".join(filter(None, [*parts, f"{events.counts[event]:,} trials"]))
            left = sheet.axes(box.across(0.55, 3.7), TIME if is_last else None, unit, title)
            right = sheet.axes(
                box.across(4.45, 2.6), TIME if is_last else None, None, "What is left"
            )
            marks.traces(left, times, factor * own, color=GREY, linewidth=width, alpha=0.6)
            if len(atoms):
                marks.traces(left, times, factor * model, color=COLOURS[0], linewidth=1.3 * width)
            marks.traces(right, times, factor * (own - model), color=GREY, linewidth=width)
            _label_peaks(left, result, _chosen(result, request))
            for axes in (left, right):
                axes.set_ylim(low - margin, high + 3 * margin)
                marks.mark_event(axes, times)
    sheet.legend(
        [("measured", {"color": GREY})] + [("model", {"color": COLOURS[0]})] * bool(len(atoms))
    )
    return (
        "The measured average of every channel, with the model over it, and what the model leaves. "
        "Loud trials count less in the average, and mains hum is taken out. "
        + ("Numbers mark the responses' peaks." if len(atoms) else result.finding)
        + some_of(shown, len(events.names), "events")
    )


def _draw_waves(axes: Axes, result: ResponseAtoms, response: int, waves: dict[int, Array]) -> None:
    channel = result.responses["channel"][response]
    row = channel_labels(result.ch_names, len(result.topographies)).tolist().index(channel)
    measured = result.averages[list(waves), row]
    factor, unit = text.unit_at(result, channel, measured)
    for index, (own, wave) in enumerate(zip(measured, waves.values(), strict=True)):
        fitted = wave[result.atoms["response"] == response].sum(axis=0)
        marks.traces(
            axes, result.times, factor * own, color=colour(index), linewidth=0.4, alpha=0.6
        )
        marks.traces(axes, result.times, factor * fitted, color=colour(index), linewidth=1.3)
    marks.mark_event(axes, result.times)
    axes.set_ylabel(unit)


def _draw_trials(
    sheet: Sheet,
    box: Box,
    xlabel: str | None,
    result: ResponseAtoms,
    response: int,
    events: _Events,
) -> None:
    whole, first = result.responses[response], text.first_atoms(result)[response]
    order, n_trials = np.argsort(events.of_trials, kind="stable"), len(events.of_trials)
    image = result.images[response]
    factor, unit = text.unit_at(result, whole["channel"], image)
    scale = shades(factor * image, signed=True, quantile=0.99)
    axes, starts = sheet.axes(box, xlabel, "Trial"), line_starts(n_trials)
    places = (np.arange(len(starts)) + 0.5) * n_trials / len(starts) - 0.5
    columns = (np.arange(image.shape[1]) + 0.5) * len(result.times) / image.shape[1] - 0.5
    marks.image(axes, factor * image, result.times[0] + columns / result.sfreq, places, **scale)
    marks.whole_numbers(axes.yaxis)
    marks.mark_event(axes, result.times, INK)
    shifts = result.trials["latency"][first, order] - result.atoms["latency"][first]
    shifts = np.add.reduceat(shifts, starts) / np.diff(starts, append=n_trials)
    dots = {"color": INK, "markersize": 1.2, "mew": 0, "scalex": False, "scaley": False}
    axes.plot(whole["peak_latency"] + shifts, places, ".", **dots)
    if 1 < len(events.names) <= marks.MOST_GROUPS:
        for name, end in zip(events.names, np.cumsum(events.counts) - 0.5, strict=True):
            axes.axhline(end, color=INK, linewidth=0.6)
            place = {"va": "top", "size": 5.5, "transform": axes.get_yaxis_transform()}
            axes.text(0.012, end - 0.02 * n_trials, words.short(name, 12), bbox=BACKING, **place)
    sheet.colour_bar(box, scale, unit)


def _heading(sheet: Sheet, box: Box, response: int, details: str) -> None:
    sheet.heading(box, f"Response {response}", details, 0.8)


def responses(result: ResponseAtoms, sheet: Sheet, request: Request) -> str:
    if not len(chosen := _chosen(result, request)):
        return sheet.notice(result.finding)
    events, scalp = _Events(result), Scalp(result.sensors, len(result.topographies))
    shown = events.commonest(marks.MOST_GROUPS)
    waves = {event: events.waves(event) for event in shown}
    boxes = sheet.rows(len(chosen), 1.0, 0.34, 0.62)
    for response, box in zip(chosen, boxes, strict=True):
        row, xlabel = result.responses[response], TIME if box is boxes[-1] else None
        size, time = text.peak_in_words(result, row)
        event = f" for {words.short(row['event'], 16)}" * bool(row["event"])
        where = f"{size} at {words.channel_name(row['channel'])}{event}"
        _heading(sheet, box, response, f"{where},  {time},  {text.verdict(result, row['p_value'])}")
        topography = result.topographies[:, text.first_atoms(result)[response]]
        at_peak = np.sign(row["peak_amplitude"]) * topography
        scalp.draw(sheet, box.across(0.1, 1.1), at_peak, signed=True, channel=row["channel"])
        _draw_waves(sheet.axes(box.across(1.75, 2.5), xlabel, ""), result, response, waves)
        _draw_trials(sheet, box.across(4.8, 1.8), xlabel, result, response, events)
    scalp.key(sheet, boxes[-1].across(0.1, 1.1))
    ink = INK if len(shown) > 1 else colour(0)
    lines = [
        ("response", {"color": ink, "linewidth": 1.3}),
        ("measured", {"color": ink, "linewidth": 0.4}),
    ]
    sheet.legend(lines + events.legend(shown) * (len(shown) > 1))
    return (
        "Each response's map at its peak; its mean wave at its channel, over the measured average "
        "there, which holds the other responses too; and the measured trials through its spatial "
        "filter, with dots at their latencies. Brackets hold 95% intervals."
        + some_of(chosen, len(result.responses), "responses")
        + some_of(shown, len(events.names), "events")
    )


def conditions(result: ResponseAtoms, sheet: Sheet, request: Request) -> str:
    chosen, events = _chosen(result, request), _Events(result)
    shown, p_values = events.commonest(marks.MOST_GROUPS), text.differences(result)
    columns = 2 if len(shown) > 3 else 4
    boxes = sheet.grid(len(chosen), columns, 1.15, right=0.05, foot=0.35)
    for response, box in zip(chosen, boxes, strict=True):
        row, first = result.responses[response], text.first_atoms(result)[response]
        gains = result.trials["amplitude"][first] / result.atoms["amplitude"][first]
        factor, unit = text.unit_at(result, row["channel"], row["peak_amplitude"])
        peaks = factor * row["peak_amplitude"] * gains
        test = (
            "not tested"
            if np.isnan(p_values[response])
            else f"p = {words.probability(p_values[response])}"
        )
        axes = sheet.axes(box, "", unit, f"Response {response}: {test.replace('= <', '<')}")
        groups = [peaks[events.of_trials == event] for event in shown]
        marks.group_means(axes, [events.names[event] for event in shown], groups)
        axes.axhline(0, color=GREY, linewidth=0.5, zorder=0)
        # A few artifacts would leave no room for the other trials.
        low, high = np.quantile(peaks, [0.02, 0.98])
        if high > low:
            axes.set_ylim(low - 0.25 * (high - low), high + 0.25 * (high - low))
    return (
        "Each response's peak amplitude in the trials of each event, with their plain mean and its "
        "95% interval. Outliers may lie beyond the axes. The p-values are family-wise, for a "
        "difference in amplitude or in latency."
        + some_of(chosen, len(result.responses), "responses")
        + some_of(shown, len(events.names), "events")
    )
