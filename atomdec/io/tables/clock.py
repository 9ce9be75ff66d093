"""The rate and the gaps that a column of times shows, through jitter, bursts and steps back."""

import itertools
from typing import NamedTuple

import numpy as np

from atomdec.core.types import Array

_USUAL_RATES = np.array(
    [100, 120, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 1000, 1024, 2000, 2048]
)
_LONGEST_STEP_BACK = 250  # samples; a clock that goes further back starts a new recording
_MOST_GAPS = 0.2


class Timing(NamedTuple):
    """In the unit of the column."""

    period: float
    error: float  # of the period, as a share of it
    lost: dict[int, int]  # row: samples missing before it, or 0 where the clock starts anew


def _quantum(steps: Array) -> float:
    """The last decimal place to which the times were written."""
    for quantum in 10.0 ** -np.arange(6):
        is_whole = np.abs(steps / quantum - np.rint(steps / quantum)).max() < 0.05
        if is_whole and steps.max() > quantum / 2:
            return float(quantum)
    return 0.0


def _rough_period(times: Array, steps: Array) -> float:
    middle = np.median(steps)
    is_usual = np.abs(steps - middle) < 0.35 * middle
    if np.mean(is_usual) >= 0.75 and np.mean(steps <= 0) < 0.02:
        return float(steps[is_usual].mean())
    # Samples come in bursts, or many share a stamp: only a long stretch shows their pace.
    longest = np.diff(np.flatnonzero(steps), prepend=-1, append=len(steps)).max()
    lag = int(np.clip(len(times) // 3, 1, max(256, 16 * longest)))
    return float(np.median(times[lag:] - times[:-lag]) / lag)


def _tolerance(steps: Array, period: float, is_wall_clock: bool) -> float:
    """How late a sample may be without any being lost."""
    errors = steps - period
    back = -errors[errors > -_LONGEST_STEP_BACK * period].min(initial=0)
    tolerance = max(0.6 * period, 1.5 * back)
    if np.quantile(np.abs(errors), 0.75) > 0.35 * period:
        tolerance = max(tolerance, 1.5 * np.quantile(np.abs(errors), 0.99, method="lower"))
    quantum = _quantum(steps[:10_000])
    if is_wall_clock or np.mean(np.isclose(errors, quantum, rtol=0.3, atol=0)) > 0.01:
        tolerance = max(tolerance, 1.5 * quantum)
    return float(tolerance)


def _jumps(times: Array, period: float, tolerance: float) -> dict[int, float]:
    """Where the clock moves and stays moved. After a mere delay, the samples catch up."""
    lateness = times - period * np.arange(len(times))
    errors, jumps = np.diff(lateness), {}
    for row in 1 + np.flatnonzero(np.abs(errors) > tolerance):
        jump = errors[row - 1]
        reach = int(np.clip(4 * abs(jump) / period, 8, 20_000))
        before, after = lateness[max(row - reach, 0) : row], lateness[row : row + reach]
        shift = np.median(after) - np.median(before)
        if shift / jump > 0.6:
            jumps[int(row)] = float(min(jump, shift, key=abs))
    return jumps


def _fitted(times: Array, edges: list[int], period: float) -> tuple[float, float, float]:
    """One slope through all the pieces, its relative error, and the scatter about it."""
    pieces = list(itertools.pairwise(edges))
    index = np.concatenate([np.arange(b - a) - (b - a - 1) / 2 for a, b in pieces])
    for _ in range(3):  # wild stamps are clipped to a line that gets better each time
        late = times - period * index
        late = np.concatenate([late[a:b] - np.median(late[a:b]) for a, b in pieces])
        scatter = float(np.quantile(np.abs(late), 0.9))
        period += index @ np.clip(late, -4 * scatter, 4 * scatter) / max(index @ index, 1e-9)
    longest = max(b - a for a, b in pieces)
    return period, 2 * scatter / (abs(period) * longest + 1e-300), scatter


def fit_timing(times: Array, *, is_wall_clock: bool) -> Timing | None:
    """None if the rows are not evenly spaced."""
    times = times - times[0]
    steps = np.diff(times)
    period = _rough_period(times, steps)
    if not 1e-12 < period < 1e15:
        return None
    tolerance = _tolerance(steps, period, is_wall_clock)
    if np.mean(np.abs(steps - period) > tolerance) > _MOST_GAPS:
        return None
    jumps = _jumps(times, period, tolerance)
    set_back = 1 + np.flatnonzero(steps < 0)
    rare_steps = set_back.tolist() if len(set_back) < len(times) / 1000 else []
    period, error, scatter = _fitted(times, sorted({0, len(times), *jumps, *rare_steps}), period)
    if period <= 0 or error > 0.1 or scatter > 2000 * period:
        return None
    lost = {row: max(round(jump / period), 0) for row, jump in jumps.items()}
    return Timing(period, error, lost)


def nominal_rate(rate: float, error: float, *, is_wall_clock: bool) -> float:
    """The amplifier's own rate: its clock drifts against a computer's, and times are rounded."""
    usual = _USUAL_RATES[np.argmin(np.abs(_USUAL_RATES - rate))]
    if abs(rate / usual - 1) < max(5e-3 if is_wall_clock else 5e-4, error):
        return float(usual)
    if abs(round(rate) / rate - 1) < max(error, 1e-6):
        return float(round(rate))
    return float(f"{rate:.7g}")


def lost_by_counter(counter: Array) -> dict[int, int]:
    """As ``Timing.lost``, from sample numbers that may wrap around."""
    steps = np.diff(counter)
    step = np.median(steps)
    if not step >= 1 or np.mean(steps == step) < 0.8 or np.abs(steps).max() > 1e9:
        return {}
    wraps, counts = np.unique(steps[steps < 0], return_counts=True)
    if len(wraps) and np.ptp(counter) < 2**16:
        cycle = step - wraps[np.argmax(counts)]
        if cycle >= np.ptp(counter) - 1:
            steps = np.where(steps < 0, np.maximum(steps + cycle, step), steps)
    rows = np.flatnonzero((steps >= 2 * step) | (steps < 0))
    return {int(row) + 1: max(int(steps[row] // step) - 1, 0) for row in rows}


def unwrapped(seconds: Array) -> Array:
    """Times of day across midnight, and minutes and seconds across the hour."""
    cycle = 3600 if seconds.max() < 3600 else 86_400
    is_wrap = np.diff(seconds, prepend=seconds[0]) < -0.99 * cycle
    return np.asarray(seconds + cycle * np.cumsum(is_wrap))
