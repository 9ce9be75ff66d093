from dataclasses import replace

import numpy as np
import pytest

import atomdec as ad
from atomdec.gabor.search import Search
from tests import oracles
from tests.helpers import coloured_noise
from tests.oracles import gabor

SFREQ = 250.0
TIMES = np.arange(400) / SFREQ
PAPER_XI = (1.5, 2, 5, 9, 25)


def left(result, data):
    return np.sum(result.residual.astype(float) ** 2) / np.sum(data.astype(float) ** 2)


def in_samples(atoms, sfreq):
    omega = 2 * np.pi * atoms["frequency"] / sfreq
    return np.column_stack([atoms["latency"] * sfreq, omega, atoms["sigma"] * sfreq])


@pytest.mark.parametrize(
    ("n_trials", "fmax", "options"),
    [
        (1, 50, {}),
        (3, 20, {"orthogonal": True}),
        (19, 20, {}),
        (19, 20, {"jitter": 0.03}),
        (1, 30, {"xi": PAPER_XI}),
        (19, 30, {"xi": PAPER_XI, "jitter": 0.02}),
        (4, 30, {"xi": (2, 5), "jitter": 0.02, "orthogonal": True}),
    ],
)
def test_the_fast_pursuit_picks_the_atoms_of_a_literal_search(monkeypatch, n_trials, fmax, options):
    data = coloured_noise(np.random.default_rng(n_trials), (n_trials, 101), 0.4)
    grid = oracles.dictionary(101, 2 * np.pi * fmax / 100, options.get("xi"))
    jitter, orthogonal = round(100 * options.get("jitter", 0)), options.get("orthogonal", False)
    atoms, centres, residual = oracles.pursuit(data, grid, 12, jitter, orthogonal)
    for simd in ad.build_info()["simd_available"]:
        monkeypatch.setenv("ATOMDEC_SIMD", simd)
        result = ad.pursuit(data, sfreq=100, n_atoms=12, fmax=fmax, refine=False, **options)
        np.testing.assert_allclose(in_samples(result.atoms, 100), atoms, atol=1e-9)
        np.testing.assert_allclose(100 * result.trials["latency"], centres, atol=1e-9)
        np.testing.assert_allclose(result.residual, residual, atol=1e-9)


@pytest.mark.parametrize("n_trials", [1, 6])
@pytest.mark.parametrize(("n_times", "xi"), [(3000, None), (3000, (2, 9)), (9000, (2, 9))])
def test_local_updates_equal_a_fresh_search_of_each_residual(simd, rng, n_trials, n_times, xi):
    data = coloured_noise(rng, (n_trials, n_times), 0.5)
    options = {"sfreq": SFREQ, "fmin": 2, "fmax": 40, "xi": xi, "refine": False}
    for atom in ad.pursuit(data, n_atoms=10, **options).atoms:
        fresh = ad.pursuit(data, n_atoms=1, **options)
        assert (
            fresh.atoms[["latency", "frequency", "sigma"]]
            == atom[["latency", "frequency", "sigma"]]
        )
        data = fresh.residual


@pytest.mark.parametrize(("n_trials", "slope"), [(1, 0.8), (1, -0.5), (2, 0.3)])
def test_wide_scales_follow_many_subtractions_as_fresh_searches_do(simd, rng, n_trials, slope):
    data = coloured_noise(rng, (n_trials, 2500), slope)
    for frequency in (0.1, 9.7, 10.3, SFREQ / 2 - 0.1):
        phases = rng.uniform(-3, 3, (n_trials, 1))
        data += 0.3 * data.std() * np.cos(2 * np.pi * frequency * np.arange(2500) / SFREQ + phases)
    columns = ["latency", "frequency", "sigma"]
    for atom in ad.pursuit(data, sfreq=SFREQ, n_atoms=60).atoms[columns]:
        fresh = ad.pursuit(data, sfreq=SFREQ, n_atoms=1)
        assert fresh.atoms[columns][0].tolist() == pytest.approx(atom.tolist(), rel=1e-9)
        data = fresh.residual


def test_correlating_a_long_trial_picks_what_filtering_a_short_one_does(simd, rng):
    short = np.pad(coloured_noise(rng, (5, 1000), 0.5), ((0, 0), (0, 1000)))
    options = {"sfreq": SFREQ, "fmin": 5, "fmax": 60, "xi": (2, 9), "refine": False}
    filtered = ad.pursuit(short, **options)
    correlated = ad.pursuit(np.pad(short, ((0, 0), (0, 7000))), **options)
    np.testing.assert_allclose(correlated.residual[:, :2000], filtered.residual, atol=1e-12)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("options", [{}, {"xi": PAPER_XI}, {"score": "contrast"}])
@pytest.mark.parametrize("seed", range(8))
def test_one_off_grid_atom_is_taken_whole(simd, seed, options, dtype):
    rng = np.random.default_rng(seed)
    sigma = np.exp(rng.uniform(np.log(0.01), np.log(0.1)))
    frequency = min(rng.uniform(1, 15) / (2 * np.pi * sigma), rng.uniform(60, 100))
    truth = rng.uniform(0.5, 1.1), frequency, sigma, rng.uniform(1, 5), rng.uniform(-3, 3)
    data = gabor(TIMES, *truth).astype(dtype)
    result = ad.pursuit(data, sfreq=SFREQ, n_atoms=1, **options)
    assert left(result, data) < 1e-8
    found = result.atoms[["latency", "frequency", "sigma", "amplitude", "phase"]][0].tolist()
    assert found == pytest.approx(truth, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    "truth",
    [
        (0.013, 17.3, 0.06, 1, 0.4),
        (1.59, 6.1, 0.1, 1, 2),
        (0.8123, 0, 0.0712, 1, 0),
        (0.0123, 0, 0.0712, 1, np.pi),
        (0.8123, 125, 0.0512, 1, 0.3),
        (0.8123, 121.5, 0.0512, 1, 0.3),
        (0.8123, 1.5, 0.0712, 1, 1),
        (0.7, 33.3, 1.5, 1, 1),
    ],
    ids=["start", "end", "0 Hz", "0 Hz at start", "Nyquist", "near Nyquist", "slow", "wide"],
)
def test_atoms_at_the_limits_are_taken_whole(truth):
    data = gabor(TIMES, *truth)
    result = ad.pursuit(data, sfreq=SFREQ, n_atoms=1)
    assert left(result, data) < 1e-8
    np.testing.assert_allclose(result.reconstruct(), data, atol=1e-4)


@pytest.mark.parametrize("seed", range(40))
def test_atoms_plus_residual_give_back_the_input_and_the_residual_never_grows(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 5, 17]), rng.choice([1, 2, 3, 9, 64, 257])
    data = rng.standard_normal(shape).cumsum(axis=1) + 3 * (-1) ** np.arange(shape[1])
    options = {
        "fmin": rng.choice([0, 0, 11]),
        "fmax": rng.choice([12, 40, 50]),
        "xi": [None, PAPER_XI][seed % 2],
        "jitter": rng.choice([0, 0.01 * min(shape[1], 4)]),
        "refine": rng.random() < 0.7,
        "orthogonal": rng.random() < 0.4,
        "score": str(rng.choice(["energy", "contrast"])),
    }
    result = ad.pursuit(data, sfreq=100, tmin=-0.2, n_atoms=8, **options)
    atoms = result.atoms
    np.testing.assert_allclose(result.reconstruct() + result.residual, data, atol=1e-8)
    assert np.all(atoms["explained"] >= 0)
    assert atoms["explained"].sum() == pytest.approx(1 - left(result, data), abs=1e-8)
    assert np.all(atoms["frequency"] >= options["fmin"] - 1e-6)
    assert np.all(atoms["frequency"] <= options["fmax"] + 1e-6)
    assert np.all(np.abs(result.trials["latency"].T - atoms["latency"]) <= options["jitter"] + 1e-9)


def test_the_tables_hold_the_documented_atom(rng):
    data = rng.standard_normal((3, 400))
    result = ad.pursuit(data, sfreq=SFREQ, tmin=-0.5, n_atoms=4, jitter=0.02)
    fit = result.trials[2, 1]
    expected = gabor(TIMES - 0.5, *fit[["latency", "frequency", "sigma", "amplitude", "phase"]])
    for rows in (2, [2], slice(2, 3), np.arange(4) == 2, -2):
        np.testing.assert_allclose(result.reconstruct(rows)[1], expected, atol=1e-12)
    assert not result.reconstruct([]).any()
    with pytest.raises(ValueError, match="below 4"):
        result.reconstruct([4])


def test_a_refined_atom_is_a_local_maximum_of_the_energy(rng):
    data = rng.standard_normal((10, 400)) + gabor(TIMES, 0.07, 9, 0.05, 2, rng.normal(size=(10, 1)))
    atom = in_samples(ad.pursuit(data, sfreq=SFREQ, n_atoms=1).atoms, SFREQ)[0]

    def energy(atom):
        return np.sum((data @ np.linalg.qr(oracles.pair(400, *atom))[0]) ** 2)

    for nudge in np.vstack([np.eye(3), -np.eye(3)]):
        assert energy(atom * (1 + 1e-4 * nudge)) < energy(atom)


def test_jitter_follows_each_trials_latency(rng):
    latencies, amplitudes = 0.8 + rng.uniform(-0.015, 0.015, (20, 1)), rng.uniform(1, 2, (20, 1))
    data = gabor(TIMES, latencies, 30, 0.04, amplitudes)
    result = ad.pursuit(data, sfreq=SFREQ, n_atoms=1, jitter=0.03)
    np.testing.assert_allclose(result.trials["latency"].T, latencies, atol=1e-4)
    np.testing.assert_allclose(result.trials["amplitude"].T, amplitudes, rtol=0.03)


def test_the_orthogonal_residual_has_nothing_of_any_atom(rng):
    result = ad.pursuit(coloured_noise(rng, (3, 400), 1), sfreq=SFREQ, n_atoms=15, orthogonal=True)
    for atom in in_samples(result.atoms, SFREQ):
        assert np.abs(result.residual @ oracles.pair(400, *atom)).max() < 1e-9


@pytest.mark.parametrize("score", ["energy", "contrast"])
def test_zeros_give_no_atoms_and_an_exact_fit_gives_no_more(score):
    nothing = ad.pursuit(np.zeros((2, 400)), sfreq=SFREQ, score=score)
    assert nothing.trials.shape == (0, 2)
    assert not nothing.reconstruct().any()
    assert not nothing.energy_map([10]).any()
    assert len(ad.pursuit(gabor(TIMES, 0.8, 20, 0.05), sfreq=SFREQ, score=score).atoms) == 1


@pytest.mark.parametrize("frequency", [0, 3, 30])
def test_the_energy_map_peaks_at_the_atom_and_holds_its_energy(frequency):
    data, freqs = gabor(TIMES, 0.8, frequency, 0.05, 2), np.linspace(0, 60, 601)
    density = ad.pursuit(data, sfreq=SFREQ).energy_map(freqs)
    row, column = np.unravel_index(np.argmax(density), density.shape)
    assert (freqs[row], TIMES[column]) == pytest.approx((frequency, 0.8), abs=0.4)
    integral = (density[1:] + density[:-1]).sum() / 2 * 0.1 / SFREQ
    assert integral == pytest.approx(np.sum(data**2), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"orthogonal": True}, {"jitter": 0.01}])
@pytest.mark.parametrize("nmse", [0.7, 0.2])
def test_nmse_stops_at_the_first_atom_that_reaches_it(rng, nmse, options):
    data = rng.standard_normal((3, 200))
    result = ad.pursuit(data, sfreq=200, nmse=nmse, **options)
    shorter = ad.pursuit(data, sfreq=200, n_atoms=len(result.atoms) - 1, **options)
    assert np.sum(result.residual**2) <= nmse * np.sum(data**2) < np.sum(shorter.residual**2)


def test_n_atoms_bounds_a_pursuit_by_nmse_and_the_default_bound_warns(rng):
    data = rng.standard_normal((3, 40))
    assert len(ad.pursuit(data, sfreq=200, nmse=1e-9, n_atoms=4).atoms) == 4
    assert len(ad.pursuit(data, sfreq=200, nmse=1).atoms) == 0
    with pytest.warns(ad.ConvergenceWarning, match="20 atoms leave .* raise n_atoms"):
        ad.pursuit(data, sfreq=200, nmse=1e-9)
    with pytest.raises(ValueError, match="nmse"):
        ad.pursuit(data, sfreq=200, nmse=1.5)


@pytest.mark.parametrize("score", ["energy", "contrast"])
def test_a_resumed_search_finds_what_the_whole_one_does(rng, score):
    signals = ad.Signals(rng.standard_normal((1, 12, 200)), 200.0)
    options = {"fmin": 0, "fmax": 60, "xi": None, "jitter": 0, "refine": True, "score": score}
    search = Search.checked(signals, n_atoms=3, orthogonal=False, **options)
    running = {"residual": np.empty_like(signals.data), "n_threads": 1, "report": None}
    whole = replace(search, n_atoms=6).run(signals.data, signals, **running)
    search.run(signals.data, signals, **running)
    rest = search.run(signals.data, signals, resume=True, **running)
    for name in ("latency", "frequency", "amplitude", "explained"):
        np.testing.assert_allclose(rest.atoms[name], whole.atoms[name][3:], rtol=1e-6)
