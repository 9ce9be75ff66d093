"""The options of ``response_atoms``, checked once."""

import math
from dataclasses import dataclass
from typing import Any

from atomdec.core import checks
from atomdec.core.signals import Signals
from atomdec.methods.responses.shapes import Bounds

KINDS = ("evoked", "induced", "steady")
_DEFAULT_FMAX = 100.0

# There are enough flips that about so many lie beyond a score at alpha.
_LEAST_FLIPS, _FLIPS_BEYOND = 512, 20
_LEAST_ALPHA = 1e-4

# Permuting a few measures is cheap beside a search, so their p-values can be finer.
_PERMUTATIONS_PER_FLIP = 4

# Fewer bins than this hold no shape.
_LEAST_BINS = 6


@dataclass(frozen=True)
class Options:
    kinds: list[str]
    alpha: float
    min_atoms: int
    max_atoms: int
    fmin: float
    fmax: float
    window: list[float]
    baseline: list[float] | None
    random_state: int
    has_default_baseline: bool

    @classmethod
    def checked(
        cls,
        trials: Signals,
        *,
        kinds: Any,
        alpha: float,
        min_atoms: int,
        max_atoms: int,
        fmin: float | None,
        fmax: float | None,
        window: Any,
        baseline: Any,
        random_state: int,
    ) -> "Options":
        sfreq, times = trials.sfreq, trials.times
        kinds = list(kinds) if isinstance(kinds, list | tuple | set) else [kinds]
        if not kinds:
            raise ValueError(f"kinds must name at least one of {', '.join(map(repr, KINDS))}")
        min_atoms = checks.check_integer("min_atoms", min_atoms, at_least=0)
        max_atoms = checks.check_integer("max_atoms", max_atoms)
        if min_atoms > max_atoms:
            raise ValueError(f"min_atoms must be at most max_atoms, {max_atoms}, got {min_atoms}")
        slowest = _LEAST_BINS * sfreq / (2 * len(times))
        if fmax is None:
            fmax = min(max(_DEFAULT_FMAX, 2 * slowest), sfreq / 2)
        if (fmax := checks.check_frequency("fmax", fmax, sfreq)) < slowest:
            raise ValueError(
                f"fmax must be at least {slowest:.3g} Hz for trials of {len(times) / sfreq:.3g} s, "
                f"got {fmax:g}"
            )
        fmin = 0.0 if fmin is None else checks.check_number("fmin", fmin, at_least=0)
        if fmin >= fmax:
            raise ValueError(f"fmin must be below fmax, {fmax:g} Hz, got {fmin}")
        return cls(
            list(dict.fromkeys(checks.check_choice("kinds", kind, KINDS) for kind in kinds)),
            checks.check_number("alpha", alpha, at_least=_LEAST_ALPHA, at_most=1),
            min_atoms,
            max_atoms,
            fmin,
            fmax,
            _ends("window", window, trials),
            _ends("baseline", baseline, trials)
            if baseline is not None
            else _before_the_event(trials),
            checks.check_integer("random_state", random_state, at_least=0),
            baseline is None,
        )

    @property
    def n_flips(self) -> int:
        return max(_LEAST_FLIPS, math.ceil(_FLIPS_BEYOND / self.alpha))

    @property
    def n_permutations(self) -> int:
        return _PERMUTATIONS_PER_FLIP * self.n_flips - 1

    def count_bins(self, trials: Signals) -> int:
        n_times = len(trials.times)
        return min(n_times, 1 + int(2 * self.fmax * n_times / trials.sfreq + 1e-9))

    def bounds(self, trials: Signals) -> Bounds:
        window = checks.check_window("window", self.window, trials.times, trials.sfreq)
        low, high = (2 * math.pi * f / trials.sfreq for f in (self.fmin, self.fmax))
        return Bounds.of(len(trials.times), window, low, high)


def why_not_searched(kind: str, baseline: list[float] | None) -> str:
    if kind == "steady":
        return "a steady line needs at least 0.4 s and 15 cycles below fmax"
    if baseline is None:
        return "a change of power needs a baseline: include time before the event, or set baseline"
    return "a change of power needs a baseline that is 1.5 cycles of a frequency below fmax long"


def _ends(name: str, window: Any, trials: Signals) -> list[float]:
    inside = trials.times[checks.check_window(name, window, trials.times, trials.sfreq)]
    return [float(inside[0]), float(inside[-1])]


def _before_the_event(trials: Signals) -> list[float] | None:
    """None if the trials start at the event, or end before it, as they do before a response."""
    times = trials.times
    return _ends("baseline", (times[0], 0), trials) if times[0] < 0 < times[-1] else None
