"""From the selected atoms to the result."""

from dataclasses import asdict

import numpy as np

from atomdec.core.checks import check_window
from atomdec.core.sensors import sensors_of
from atomdec.core.signals import Signals
from atomdec.core.types import Array
from atomdec.methods.responses.design import Design
from atomdec.methods.responses.evoked import Evoked
from atomdec.methods.responses.maps import shrink_maps
from atomdec.methods.responses.noise import NoiseModel, Rows, waves_of
from atomdec.methods.responses.options import Options
from atomdec.methods.responses.result import ResponseAtoms
from atomdec.methods.responses.single_trials import SingleTrials, measure_trials
from atomdec.methods.responses.tables import Tables
from atomdec.methods.responses.uncertainty import Uncertainty, measure_uncertainty


def _averages(
    trials: Signals, design: Design, noise: NoiseModel, rows: Rows, options: Options
) -> Array:
    averages = np.empty((len(design.names), *trials.data.shape[1:]), trials.data.dtype)
    baseline = check_window("baseline", options.baseline, trials.times, trials.sfreq)
    for event, average in enumerate(averages):
        members = design.events == event
        totals = np.maximum(members @ rows.weights, np.finfo(np.float32).tiny)[:, None]
        mean = (
            rows.sums(members[None], rows.weights)[0] / totals
            + rows.centre[design.labels[members][0]]
        )
        waves = waves_of(noise.mixing @ mean, len(trials.times))
        average[:] = waves - waves[:, baseline].mean(axis=1, keepdims=True)
    return averages


def build_result(
    trials: Signals, design: Design, noise: NoiseModel, rows: Rows, evoked: Evoked, options: Options
) -> ResponseAtoms:
    averages = _averages(trials, design, noise, rows, options)
    single = SingleTrials.empty(rows, len(design.names), len(trials.times))
    uncertainty = Uncertainty.empty(len(noise.unmixing))
    if (means := evoked.means) is not None:
        uncertainty = measure_uncertainty(rows, means, evoked.model, design.blocks)
        evoked = evoked._replace(model=shrink_maps(means, evoked.model, rows.floor))
        single = measure_trials(rows, means, evoked.model, design.events)
    tables = Tables(trials, design, noise, evoked, single, uncertainty)
    atoms, order = tables.atoms(), tables.response_order
    return ResponseAtoms(
        atoms=atoms,
        responses=tables.responses(),
        topographies=tables.topographies().astype(trials.data.dtype),
        trials=tables.trials(),
        conditions=tables.conditions(atoms),
        denoised=tables.denoised(),
        weights=rows.weights.sum(axis=1, dtype=float) / max(len(noise.unmixing), 1),
        averages=averages,
        images=tables.images(),
        filters=noise.channel_filters(single.filters.pairs[order]),
        damping=single.filters.damping[order],
        units=tables.units(),
        hum=noise.hum,
        overlap=design.overlap,
        block_length=design.block_length,
        complete=evoked.is_complete,
        times=trials.times,
        sfreq=trials.sfreq,
        ch_names=trials.ch_names,
        sensors=sensors_of(trials),
        events=trials.events,
        excluded=trials.excluded,
        settings={
            **asdict(options),
            "n_flips": len(design.signs),
            "least_p_value": design.least_p_value,
        },
    )
