"""From the atoms of all kinds to the result."""

from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core.checks import check_window
from atomdec.core.sensors import sensors_of
from atomdec.core.signals import Signals
from atomdec.core.tables import columns_of, make_table, stack_tables
from atomdec.core.types import Array
from atomdec.methods.responses.evoked import Evoked
from atomdec.methods.responses.kinds import Found
from atomdec.methods.responses.noise import waves_of
from atomdec.methods.responses.power.atom import N_COLUMNS
from atomdec.methods.responses.power.tables import PowerRow
from atomdec.methods.responses.ranking import rank_atoms
from atomdec.methods.responses.result import ResponseAtoms
from atomdec.methods.responses.setting import Setting
from atomdec.methods.responses.single_trials import SingleTrials, measure_trials
from atomdec.methods.responses.tables import Tables
from atomdec.methods.responses.uncertainty import Uncertainty, measure_uncertainty

_HARMONICS = np.dtype(
    [("atom", int)]
    + [(n, float) for n in ("order", "frequency", "amplitude", "change", "coherence")]
)


def _averages(trials: Signals, found: Found) -> Array:
    design, rows, noise = found.setting.design, found.setting.rows, found.setting.noise
    averages = np.empty((len(design.names), *trials.data.shape[1:]), trials.data.dtype)
    baseline = check_window("baseline", found.setting.options.baseline, trials.times, trials.sfreq)
    lines = np.broadcast_to(found.lines, (len(averages), *rows.spectra.shape[1:]))
    for event, average in enumerate(averages):
        members = design.events == event
        totals = np.maximum(members @ rows.weights, np.finfo(np.float32).tiny)[:, None]
        mean = rows.sums(members[None], rows.weights)[0] / totals + lines[event]
        mean += rows.centre[design.labels[members][0]]
        waves = waves_of(noise.mixing @ mean, len(trials.times))
        average[:] = waves - waves[:, baseline].mean(axis=1, keepdims=True)
    return averages


def evoked_tables(trials: Signals, setting: Setting, evoked: Evoked) -> tuple[Tables, SingleTrials]:
    design, rows, order = setting.design, setting.rows, evoked.order
    single = SingleTrials.empty(rows, len(design.names), len(trials.times))
    uncertainty = Uncertainty.empty(len(evoked.model.loadings))
    if (means := evoked.means) is not None:
        uncertainty = measure_uncertainty(rows, means, evoked.model, design.blocks)
        evoked = evoked._replace(model=means.shrunk(evoked.model, rows.floor))
        single = measure_trials(rows, means, evoked.model, design.events, setting.n_threads)
    return Tables(trials, design, setting.noise, evoked, order, single, uncertainty), single


def _with_column(table: Array, name: str, values: ArrayLike) -> Array:
    return make_table(**columns_of(table) | {name: values})


def build_result(trials: Signals, found: Found) -> ResponseAtoms:
    setting, averages, dtype = found.setting, _averages(trials, found), trials.data.dtype
    design, noise, n_bins = setting.design, setting.noise, len(setting.rows.used)
    order = rank_atoms(setting, found.evoked, [atom for atom, _ in found.power])
    evoked, single = evoked_tables(trials, setting, found.evoked)
    power = [PowerRow(atom, setting, trials, difference) for atom, difference in found.power]
    n_evoked, waves = len(evoked.order), evoked.response_order

    first_atoms, whole = evoked.atoms(), evoked.responses()
    others = [
        _with_column(row.atoms(), "response", np.r_[len(whole) + n]) for n, row in enumerate(power)
    ]
    atoms = stack_tables([first_atoms, *others])
    atoms, in_order = atoms[order], [power[n - n_evoked] for n in order[order >= n_evoked]]
    response_order = np.array(list(dict.fromkeys(atoms["response"].tolist())), int)
    atoms["response"] = np.argsort(response_order)[atoms["response"]]
    responses = stack_tables([whole, *(_with_column(own, "n_atoms", np.r_[1]) for own in others)])

    by_event = stack_tables([evoked.conditions(first_atoms), *(r.conditions() for r in power)])[
        order
    ]
    by_event["atom"] = np.arange(len(order))[:, None]
    places = np.flatnonzero(order >= n_evoked)
    harmonics = [
        _with_column(r.harmonics(), "atom", n) for n, r in zip(places, in_order, strict=True)
    ]

    def stacked(values: list[Array], *shape: int) -> Array:
        return np.reshape(values, (len(values), *shape))

    def pictures(kind: str, *shape: int) -> Array:
        return stacked([row.picture() for row in in_order if row.atom.kind == kind], *shape)

    maps = np.vstack([evoked.topographies().T, *(row.topography for row in power)])
    settings = asdict(setting.options)
    del settings["has_default_baseline"]
    return ResponseAtoms(
        atoms=atoms,
        responses=responses[response_order],
        topographies=maps[order].T.astype(dtype),
        trials=stack_tables([evoked.trials(), *(row.trials() for row in power)])[order],
        conditions=by_event[: None if len(design.names) > 1 else 0].ravel(),
        harmonics=stack_tables([np.empty(0, _HARMONICS), *harmonics]),
        denoised=stack_tables([evoked.denoised(), *(row.denoised() for row in power)])[order],
        weights=setting.rows.weights.sum(axis=1, dtype=float) / max(len(noise.unmixing), 1),
        averages=averages,
        images=evoked.images(),
        freqs=found.induced.omegas * trials.sfreq / (2 * np.pi),
        power=found.induced.changes,
        planes=pictures("induced", *found.induced.changes.shape[1:]).astype(np.float32),
        spectra=pictures("steady", n_bins),
        courses=stacked([row.atom.courses for row in in_order], len(design.names), N_COLUMNS),
        filters=noise.channel_filters(single.filters[waves]),
        damping=single.damping[waves],
        power_filters=stacked([row.filter for row in in_order], len(noise.mixing)),
        passbands=stacked([row.atom.passband for row in in_order], n_bins).astype(np.float32),
        units=np.r_[evoked.units(), [row.power_unit for row in power]][order],
        hum=noise.hum,
        overlap=design.overlap,
        block_length=design.block_length,
        complete=found.is_complete,
        times=trials.times,
        sfreq=trials.sfreq,
        ch_names=trials.ch_names,
        sensors=sensors_of(trials),
        events=trials.events,
        excluded=trials.excluded,
        settings={
            **settings,
            "searched": found.searched,
            "least_p_value": found.least_p_value,
        },
    )
