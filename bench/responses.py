"""Rows R1 to R3: ``response_atoms`` on the six-source scene, with all its defaults."""

from collections.abc import Callable
from typing import Any

import numpy as np

import atomdec as ad
from atomdec.simulate.scoring import match_responses
from bench.harness import Row, require


def _row(name: str, peer_name: str, goal: float, peer: Callable[[ad.Signals], Any]) -> Row:
    """The peers answer other questions, so our atoms are set against the scene's truth."""
    scene = ad.simulate.six_sources()

    def agreement(ours: ad.ResponseAtoms, _: Any) -> str:
        worst = match_responses(scene, ours.topographies, ours.atoms)["correlation"].min()
        return require(
            worst >= 0.95, f"{len(ours.atoms)} atoms; the worst true map has r = {worst:.2f}"
        )

    def ours() -> ad.ResponseAtoms:
        return ad.response_atoms(scene.signals, n_jobs=1)

    return Row(name, peer_name, 1, goal, ours, lambda: peer(scene.signals), agreement)


def r1() -> Row:
    from mne.time_frequency import tfr_array_morlet

    def power_and_itc(trials: ad.Signals) -> Any:
        freqs = np.geomspace(6, 100, 40)
        return tfr_array_morlet(
            trials.data,
            trials.sfreq,
            freqs,
            3,
            zero_mean=True,
            output="avg_power_itc",
            verbose=False,
        )

    return _row("R1", "MNE's power and ITC", 5, power_and_itc)


def r2() -> Row:
    from validation.responses import cluster_p_value

    return _row("R2", "MNE's cluster test", 10, cluster_p_value)


def r3() -> Row:
    return _row("R3", "decompose", 1, lambda trials: ad.decompose(trials, n_jobs=1))


ROWS = {"R1": (r1,), "R2": (r2,), "R3": (r3,)}
