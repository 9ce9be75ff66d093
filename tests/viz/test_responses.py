"""The figures and other forms of a result of ``response_atoms`` show its truth."""

import io
from dataclasses import replace

import numpy as np
import pytest

import atomdec as ad
from tests.methods.responses.scenes import EARLY, LATE, TIMES, background, on_map, signals
from tests.viz.test_plot import labelled, peak_of, texts
from tests.viz.test_report import page, section  # noqa: F401

SIZES = np.tile([2, 1], 30)
DATA = background(level=2) + on_map(0, np.outer(SIZES, LATE)) + on_map(1, EARLY)
TRIALS = replace(signals(1e-6 * DATA, ["big", "small"] * 30), ch_types=("eeg",) * 8)
RESULT = ad.response_atoms(TRIALS)


def test_the_first_figure_is_the_measured_average_the_model_and_what_is_left():
    both, left = ad.plot(RESULT).axes[:2]
    measured, model, rest = (
        line.get_ydata().reshape(8, -1)[:, :-1] for line in (*both.lines[:2], left.lines[0])
    )
    mean = DATA[::2].mean(axis=0)
    np.testing.assert_allclose(measured, mean - mean[:, TIMES <= 0].mean(axis=1)[:, None], atol=0.4)
    np.testing.assert_allclose(model, 2 * on_map(0, LATE) + on_map(1, EARLY), atol=0.8)
    np.testing.assert_allclose(rest, measured - model, atol=1e-9)
    assert both.get_ylabel() == "µV"


def test_a_response_is_drawn_by_event_and_by_trial():
    figure = ad.plot(RESULT, "responses", atoms=0)
    (waves,), (trials,) = labelled(figure, "µV")[:1], labelled(figure, "Trial")
    peaks = [np.nanmax(line.get_ydata()) for line in waves.lines[1:4:2]]
    assert peaks == pytest.approx([16, 8], rel=0.1)
    at_the_peak = trials.images[0].get_array()[:, np.argmin(abs(TIMES - 0.4))]
    assert at_the_peak[:30].mean() / at_the_peak[30:].mean() == pytest.approx(2, rel=0.1)
    assert peak_of(trials.images[0])[0] == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("view", ["average", "responses", "conditions"])
def test_names_are_not_mathematics(view):
    odd = replace(TRIALS, ch_names=("a", "b", r"$\nope{$", *"defgh"), events=("$a_$", "_b") * 30)
    figure = ad.plot(ad.response_atoms(odd), view)
    figure.savefig(io.BytesIO(), format="pdf")
    assert any("$a_$" in text for text in texts(figure))


def test_the_report_states_each_response_and_what_was_done(page):  # noqa: F811
    text = page(RESULT)
    for fact in ("Response 0 peaks at", "µV", "at Pz", "differs between the events", "for big"):
        assert fact in section(text, "finding")
    for fact in ("60 trials of 8 channels", "sign flips of the trials", "permuting the labels"):
        assert fact in section(text, "methods")


def test_the_atoms_become_epochs_with_their_events(mne):
    epochs = ad.to_mne(RESULT, atoms=0)
    np.testing.assert_array_equal(epochs["small"].get_data(), RESULT.reconstruct(0)[1::2])
    assert epochs.average().get_peak() == ("Pz", pytest.approx(0.4, abs=0.01))


def test_localize_puts_an_atom_at_its_dipole(rng):
    head = ad.sphere_head(ad.simulate.six_sources(n_trials=1).signals)
    topography = head.leadfield[:, 500] @ [0.3, 0.5, 0.8]
    data = background(n_channels=64, level=2) + np.outer(topography / topography.std(), EARLY)
    result = ad.response_atoms(data, sfreq=125, tmin=-0.4, ch_names=head.ch_names)
    (atom,) = ad.localize(result, head, method="dipole").atoms
    np.testing.assert_allclose([atom["x"], atom["y"], atom["z"]], head.points[500], atol=1e-9)
