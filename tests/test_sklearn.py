import pickle
import subprocess
import sys

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import atomdec as ad
from atomdec.core.signals import make_origins
from atomdec.sklearn import AtomAmplitudes, LogonScores, ParafacScores, ResponseFeatures
from tests.helpers import SFREQ, two_sources

NAMES = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]
AXES = {"sfreq": SFREQ, "tmin": -0.3}
NOISY, CLEAN, _ = two_sources(n_trials=48)
Y = np.arange(48) % 2
X = NOISY - 0.7 * Y[:, None, None] * CLEAN
TRANSFORMERS = [
    AtomAmplitudes(2, n_atoms=2),
    ParafacScores(2, freqs=[8, 12, 16, 30, 40], n_cycles=4),
    LogonScores(1, fmin=5, fmax=20, n_fft=64),
    ResponseFeatures(),
]
each = pytest.mark.parametrize("transformer", TRANSFORMERS, ids=lambda t: type(t).__name__)


def for_arrays(transformer, **others):
    return clone(transformer).set_params(**AXES, **others)


def decoder(transformer):
    return make_pipeline(transformer, StandardScaler(), LinearDiscriminantAnalysis())


@each
def test_held_out_trials_are_decoded_alike_from_arrays_and_epochs(transformer, mne):
    epochs = mne.EpochsArray(X, mne.create_info(NAMES, SFREQ, "eeg"), tmin=-0.3)
    scores = cross_val_score(decoder(for_arrays(transformer)), X, Y, cv=3)
    assert scores.mean() > 0.9
    np.testing.assert_array_equal(cross_val_score(decoder(transformer), epochs, Y, cv=3), scores)


@each
def test_labels_that_mean_nothing_are_not_decoded(transformer):
    assert cross_val_score(decoder(for_arrays(transformer)), NOISY, Y, cv=3).mean() < 0.7


@each
def test_a_fit_pickles_and_treats_each_trial_alone(transformer):
    fitted = for_arrays(transformer).fit(X[:30])
    features = fitted.transform(X[30:])
    assert features.shape == (18, len(set(fitted.get_feature_names_out())))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(X[30:]), features)
    np.testing.assert_allclose(fitted.transform(X[33:34]), features[3:4], rtol=1e-6)
    with pytest.raises(NotFittedError):
        clone(fitted).transform(X)


@each
def test_channels_are_matched_by_name_and_other_shapes_are_refused(transformer):
    trials = ad.Signals(X, SFREQ, tmin=-0.3, ch_names=tuple(NAMES))
    turned = ad.Signals(X[:, ::-1], SFREQ, tmin=-0.3, ch_names=tuple(NAMES[::-1]))
    fitted = clone(transformer).fit(trials)
    np.testing.assert_allclose(fitted.transform(turned), fitted.transform(trials))
    with pytest.raises(ValueError, match="X must have 6 channels, got 5"):
        fitted.transform(ad.Signals(X[:, :5], SFREQ, tmin=-0.3))
    with pytest.raises(ValueError, match=r"shape \(trials, channels, times\)"):
        for_arrays(transformer).fit(X[:, 0])
    with pytest.raises(ValueError, match="sfreq is None"):
        clone(transformer).fit(X)


def test_the_features_are_the_methods_own():
    atoms, parafac, logons = (for_arrays(each).fit(X) for each in TRANSFORMERS[:3])
    result = ad.decompose(X, n_atoms=2, significance=False, **AXES)
    np.testing.assert_allclose(atoms.transform(X), result.transform(X)[:, :2])

    found = parafac.result_.screen(X, **AXES)
    late = (found.segment == 7) & (found.times > 0.1999)
    parafac.set_params(window=(0.2, 1))
    np.testing.assert_allclose(parafac.transform(X)[7], found.temporal[late].mean(axis=0))

    result = ad.pca_gabor(ad.cohen_tfd(X, fmin=5, fmax=20, n_fft=64, **AXES), n_components=1)
    np.testing.assert_allclose(logons.transform(X), result.scores[..., 0])


def test_every_parameter_reaches_the_method():
    shared = {"whiten": False, "random_state": 3}
    options = {"method": "infomax", "n_components": 3, "n_atoms": 1, "fmin": 2, "fmax": 50}
    options |= {"xi": [2, 9], "jitter": 0.01, "refine": False, **shared}
    fitted = AtomAmplitudes(9, scoring="energy", **options, **AXES).fit(X)
    assert fitted.result_.settings.items() >= {**options, "score": "energy"}.items()
    assert fitted.transform(X).shape == (48, 3)

    options = {"rank": 1, "robust": False, "decim": 7, "n_starts": 2, **shared}
    fitted = ParafacScores(freqs=[12, 40], n_cycles=3, **options, **AXES).fit(X)
    assert fitted.result_.settings.items() >= {**options, "n_cycles": [3, 3]}.items()

    options = {"n_components": 2, "n_logons": 2, "rotation": None, "center": False}
    options |= {"freq_weight": True}
    grid = {"fmin": 6.25, "fmax": 25, "n_fft": 32, "kernel": "wigner", "analytic": True}
    settings = LogonScores(window=(0, 0.25), **options, **grid, **AXES).fit(X).result_.settings
    assert settings.items() >= options.items()
    assert settings["distribution"].items() >= grid.items()
    assert settings["distribution"]["window"] == pytest.approx([0, 0.25])


def test_response_features_find_what_only_the_labels_show_and_clip_artifacts():
    data = NOISY - 2 * Y[:, None, None] * CLEAN  # the classes' waves cancel
    assert cross_val_score(decoder(ResponseFeatures(kinds="evoked", **AXES)), data, Y).mean() > 0.95
    clipped, plain = (ResponseFeatures(clip=clip, **AXES).fit(X, Y) for clip in (4, None))
    own = plain.result_.transform(X)
    scaled = StandardScaler().fit_transform
    np.testing.assert_allclose(scaled(plain.transform(X)), scaled(own), atol=1e-9)
    assert np.all(np.abs(clipped.transform(1e3 * X)) < 3 * np.abs(plain.transform(X)).max(axis=0))
    assert ResponseFeatures(**AXES).fit(X, np.linspace(0, 1, 48)).result_.events == ()
    with pytest.raises(ValueError, match="one value for each of the 48 trials, got 47"):
        clipped.fit(X, Y[1:])


def test_a_grid_search_sets_parameters():
    grid = {"atomamplitudes__n_features": [1, 3]}
    search = GridSearchCV(decoder(for_arrays(TRANSFORMERS[0])), grid, cv=2).fit(X, Y)
    n_features = search.best_params_["atomamplitudes__n_features"]
    assert search.best_estimator_[0].transform(X).shape == (48, n_features)


def test_without_scikit_learn_the_import_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import atomdec.sklearn"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "[sklearn] extra" in run.stderr


@pytest.mark.parametrize("transformer", [t for t in TRANSFORMERS if hasattr(t, "random_state")])
def test_a_seed_is_drawn_from_a_random_state_or_the_global_one(transformer):
    def seed(random_state):
        fitted = for_arrays(transformer, random_state=random_state).fit(X[:16])
        return fitted.result_.settings["random_state"]

    np.random.seed(5)  # noqa: NPY002
    assert seed(None) == seed(np.random.RandomState(5)) != seed(np.random.RandomState(6))


@each
def test_signals_are_cross_validated_as_their_array_is(transformer):
    found = cross_val_predict(
        decoder(transformer), ad.Signals(X, **AXES), Y, cv=2, method="predict_proba"
    )
    expected = cross_val_predict(
        decoder(for_arrays(transformer)), X, Y, cv=2, method="predict_proba"
    )
    np.testing.assert_array_equal(found, expected)


def test_a_selection_of_trials_keeps_their_events_and_origins():
    origins = make_origins("a.edf", [0, 2, 5], [1.0, 3.0, 6.0])
    trials = ad.Signals(X[:3], SFREQ, events=("a", "b", "c"), origins=origins)
    assert (len(trials), trials.shape) == (3, (3, 6, 200))
    for key, rows in [([2, 0], [2, 0]), (slice(1, None), [1, 2]), (Y[:3] == 1, [1]), (-1, 2)]:
        some = trials[key]
        np.testing.assert_array_equal(some.data, X[rows])
        assert some.events == tuple("abc"[row] for row in np.ravel(rows))
        assert some.origins.tolist() == origins[np.ravel(rows)].tolist()
    assert trials[:0]
    assert trials[0]
    with pytest.raises(TypeError, match="no trials"):
        trials[0][:2]
    with pytest.raises(TypeError, match="only trials"):
        trials[:, 0]
