import numpy as np
import pytest
import scipy.stats

from atomdec.gabor.tails import nonzero_mean_tail, shifted_sum_tail


@pytest.mark.parametrize("law", ["standard_normal", "standard_exponential"])
@pytest.mark.parametrize("n_trials", [12, 60])
def test_the_saddlepoint_is_the_share_of_drawn_surrogates_or_a_little_more(rng, law, n_trials):
    tracks = getattr(rng, law)((n_trials, 100))
    lags = rng.integers(100, size=(n_trials, 200_000), dtype=np.uint8)
    sums = sum(track[lag] for track, lag in zip(tracks, lags, strict=True))
    for order in np.argsort(-sums)[[200, 2000]]:
        shifted = np.array(
            [np.roll(t, -int(lag)) for t, lag in zip(tracks, lags[:, order], strict=True)]
        )
        assert 0.85 < np.exp(shifted_sum_tail(shifted)) / np.mean(sums >= sums[order]) < 1.4


def test_tracks_that_are_flat_or_low_at_the_event_are_no_evidence(rng):
    assert shifted_sum_tail(np.ones((9, 20))) == 0
    assert shifted_sum_tail(np.sort(rng.random((9, 20)))) == 0


def test_a_mean_is_tested_as_by_hotelling(rng):
    values = rng.standard_normal((25, 2)) @ [[1, 0.5], [0, 2]] + 0.6
    mean = values.mean(axis=0)
    f = 25 * mean @ np.linalg.solve(np.cov(values.T), mean) * 23 / (2 * 24)
    assert nonzero_mean_tail(values) == pytest.approx(scipy.stats.f.logsf(f, 2, 23))
