import numpy as np

from atomdec.stats.repeats import first_copies


def test_only_exact_copies_count_and_flat_trials_do_not(rng):
    trials = rng.standard_normal((3, 4, 100))[[0, 1, 0, 2, 1, 1, 2, 2]]
    trials[4, 3, 57] += 1e-9
    trials[6:] = np.arange(4)[:, None]
    assert first_copies(trials).tolist() == [0, 1, 0, 3, 4, 1, 6, 7]
