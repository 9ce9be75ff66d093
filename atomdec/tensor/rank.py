"""How many components a tensor has."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core import checks
from atomdec.core.errors import warn
from atomdec.core.runtime import reporting, serial_blas, stage, thread_count
from atomdec.core.tables import format_table, make_table
from atomdec.core.types import Array, Progress, Reporter, Settings
from atomdec.tensor import diagnostics
from atomdec.tensor.fitter import Fitter, Init, Run, check_rank, warn_about
from atomdec.tensor.model import DEGENERATE, Parafac
from atomdec.tensor.observed import Observed
from atomdec.tensor.starts import INITS, grown_start

DEFAULT_RANKS = range(1, 7)

# What a rank needs in order to be accepted.
MIN_CORCONDIA = 80.0
MIN_SPLIT_HALF = 0.8
_MIN_GAIN, _MIN_GAIN_OF_REST = 0.005, 0.25
_MAX_COLLINEARITY = 0.995

# The halves take turns over this many runs of slices: a change of state then reaches both, and
# neighbouring slices, which share their noise, mostly stay together.
_SPLIT_RUNS = 16


@dataclass(frozen=True, eq=False, repr=False)
class RankSelection:
    """The chosen rank, and the evidence.

    Attributes
    ----------
    rank : the largest accepted rank, or the smallest one tried if none was accepted
    table : one row a rank: ``rank``, ``explained``, ``corcondia``, ``agreement``, ``split_half``,
        ``collinearity``, ``degeneracy``, ``surplus`` (a count), ``converged`` and ``accepted``
    model : the fit at the chosen rank
    """

    rank: int
    table: Array
    model: Parafac
    settings: Settings

    def __repr__(self) -> str:
        return f"<RankSelection: rank {self.rank}>\n{format_table(self.table, limit=30)}"


class _Halves:
    """Two halves of the longest mode. Their fits should agree in the other modes."""

    def __init__(self, observed: Observed, long_mode: int, n_threads: int) -> None:
        self._mode, length = long_mode, observed.values.shape[long_mode]
        turns = np.arange(length) * min(_SPLIT_RUNS, length) // length % 2
        halves = [observed.take(np.flatnonzero(turns == t), self._mode) for t in np.unique(turns)]
        self._halves = [(half, half.pack(n_threads)) for half in halves]
        self._last: dict[int, Run] = {}

    def _fit(self, turn: int, rank: int, fitter: Fitter, report: Reporter | None) -> Run:
        """The usual starts often miss a brief artifact, and then the seed would decide the rank."""
        half, tensor = self._halves[turn]
        runs = fitter.run_starts(half, tensor, rank, report)
        if last := self._last.get(turn):
            rng = np.random.default_rng(fitter.random_state)
            factors = [*last.factors[:-1], last.factors[-1] * last.weights]
            start = grown_start(half, tensor, factors, rank, fitter.nonneg, rng)
            runs += replace(fitter, n_starts=1).run_starts(half, tensor, rank, None, start)
        self._last[turn] = min(runs, key=lambda run: run.loss)
        return self._last[turn]

    def similarity(self, rank: int, fitter: Fitter, report: Reporter | None) -> float:
        """The ranks must come in rising order."""
        if len(self._halves) < 2:
            return np.nan
        fits = [
            self._fit(turn, rank, fitter, stage(report, turn / 2, (turn + 1) / 2)).factors
            for turn in (0, 1)
        ]
        return diagnostics.similarity(*(f[: self._mode] + f[self._mode + 1 :] for f in fits))


def _evidence(model: Parafac, split_half: float, gain: float) -> Array:
    collinearity = diagnostics.collinearity(model.factors)
    accepted = (
        model.corcondia >= MIN_CORCONDIA
        and not split_half < MIN_SPLIT_HALF
        and gain >= min(_MIN_GAIN, _MIN_GAIN_OF_REST * (1 - model.explained))
        and collinearity <= _MAX_COLLINEARITY
        and model.degeneracy <= DEGENERATE
        and not model.surplus.any()
    )
    return make_table(
        rank=[len(model.weights)],
        explained=model.explained,
        corcondia=model.corcondia,
        agreement=model.agreement,
        split_half=split_half,
        collinearity=collinearity,
        degeneracy=model.degeneracy,
        surplus=model.surplus.sum(),
        converged=model.converged,
        accepted=accepted,
    )


def compare_ranks(
    observed: Observed,
    ranks: list[int],
    fitter: Fitter,
    n_threads: int,
    report: Reporter | None,
    patience: int | None = None,
) -> RankSelection:
    """``patience`` ends the search once so many ranks above an accepted one have failed."""
    packed = observed.pack(n_threads)
    halves = _Halves(observed, packed.long_mode, n_threads)
    models, rows, chosen = list[Parafac](), [], None
    for index, rank in enumerate(ranks):
        start, middle, stop = (index + np.array([0, 0.5, 1])) / len(ranks)
        model = fitter.fit(observed, packed, rank, stage(report, start, middle))
        before = (models[-1].explained, ranks[index - 1]) if models else (0, 0)
        gain = (model.explained - before[0]) / (rank - before[1])
        models.append(model)
        split_half = halves.similarity(rank, fitter, stage(report, middle, stop))
        rows.append(_evidence(model, split_half, gain))
        chosen = index if rows[-1]["accepted"][0] else chosen
        if chosen is not None and index - chosen == patience:
            break
    settings = {"ranks": ranks, **asdict(fitter)}
    return RankSelection(ranks[chosen or 0], np.concatenate(rows), models[chosen or 0], settings)


def warn_if_none_accepted(table: Array) -> None:
    if not table["accepted"].any():
        warn(
            f"no rank passed the diagnostics, so the lowest, {table['rank'][0]}, was taken: its "
            "atoms may be artifacts or noise. The table of ranks shows why."
        )


def select_rank(
    tensor: ArrayLike,
    ranks: Iterable[int] = DEFAULT_RANKS,
    *,
    nonneg: bool = True,
    n_starts: int | None = None,
    init: Init = "svd",
    mask: ArrayLike | None = None,
    tol: float = 1e-7,
    max_iter: int = 2000,
    n_jobs: int | None = None,
    random_state: int = 0,
    progress: Progress = False,
) -> RankSelection:
    """Fit each of ``ranks``, and choose the largest whose model the diagnostics accept.

    The options are those of ``parafac``. The manual's page on PARAFAC gives the rule.
    """
    observed = Observed.checked(tensor, mask)
    counts = sorted({check_rank("ranks", rank) for rank in ranks}) if np.iterable(ranks) else []
    if not counts:
        raise ValueError(f"ranks must be a sequence of ranks, such as range(1, 7), got {ranks!r}")
    checks.check_choice("init", init, INITS)
    fitter = Fitter.checked(nonneg, n_starts, init, tol, max_iter, random_state)
    n_threads = thread_count(n_jobs)
    with serial_blas, reporting(progress, "Comparing ranks") as report:
        selection = compare_ranks(observed, counts, fitter, n_threads, report)
    warn_if_none_accepted(selection.table)
    warn_about(selection.model)
    return selection
