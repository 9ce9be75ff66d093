"""Two sources that change together can be any rotation of their filters. This finds the true one.

It is the likeliest if the two are independent. They then differ most in where in time and frequency
they have their power, and each one's energy varies between trials least as Gaussian noise's would.
"""

import numpy as np

from atomdec.core.types import Array

_ANGLES = np.radians(np.arange(-45, 45.0))

# Neighbouring wavelets overlap, so each coefficient is only this share of an independent one.
_INDEPENDENCE = 0.4

# A turn must gain this much log-likelihood. Otherwise the filters stay as the search found them.
_LEAST_GAIN = 1.0

# So many trials are enough for one angle.
_MOST_TRIALS = 200

# A trial with this many times the median energy is an artifact, and would decide alone.
_LOUD = 4.0


def unmix_pair(pair: Array) -> Array:
    """The (2, 2) matrix that parts (2, trials, cells) complex coefficients."""
    energies = np.sum(np.abs(pair) ** 2, axis=2) + 1e-30
    loudness = np.sum(energies / np.median(energies, axis=1, keepdims=True), axis=0) / 2
    pair = pair[:, (loudness < _LOUD) & (loudness > 1e-6)][:, :_MOST_TRIALS]
    flat, n_trials = pair.reshape(2, -1), pair.shape[1]
    variances, axes = np.linalg.eigh((flat @ flat.conj().T).real.astype(float))
    if n_trials < 4 or variances[0] <= 1e-3 * variances[1]:
        return np.eye(2)
    whitener = axes / np.sqrt(variances / variances.mean()) @ axes.T
    first, second = np.tensordot(whitener / np.sqrt(variances.mean() / n_trials), pair, 1)

    # Any mixture's moments are a sum of three terms.
    by_cell = np.mean([abs(first) ** 2, abs(second) ** 2, (first * second.conj()).real], axis=1)
    mixed = first @ second.conj().T
    grams = np.array(
        [first @ first.conj().T, second @ second.conj().T, (mixed + mixed.conj().T) / 2]
    )
    scatter = np.cov(np.einsum("inn->in", grams).real)
    between = grams[:, ~np.eye(n_trials, dtype=bool)]
    gaussian = (between @ between.conj().T).real / between.shape[1]

    gains = np.zeros(len(_ANGLES))
    for angles in (_ANGLES, _ANGLES + np.pi / 2):
        mixes = np.c_[np.cos(angles) ** 2, np.sin(angles) ** 2, np.sin(2 * angles)]
        gains -= _INDEPENDENCE * np.log(np.maximum(mixes @ by_cell, 1e-12)).sum(axis=1)
        seen, expected = (
            np.sum(mixes @ own * mixes, axis=1) + 1e-12 for own in (scatter, gaussian)
        )
        gains += np.log(seen / expected) ** 2 / 4
    gains = n_trials * (gains - gains[_ANGLES == 0])
    angle = _ANGLES[np.argmax(gains)] if gains.max() > _LEAST_GAIN else 0.0
    return np.asarray([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]] @ whitener)
