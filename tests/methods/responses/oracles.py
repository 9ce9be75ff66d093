"""The equations of the kernels of ``response_atoms``, written literally."""

import numpy as np
import scipy.fft

REACH = 3


def dictionary(n_times, n_bins, bands):
    """(shapes, 2, bins): the spectra of each shape's cosine and sine, as evoked.h gives them."""
    w, shapes = np.pi * np.arange(n_bins) / n_times, []
    for sigma, omega, n_fft, first, count in bands.tolist():
        below, above = (
            np.exp(-(gap**2) / 2) * (abs(gap) <= REACH)
            for gap in (sigma * (w - omega), sigma * (w + omega))
        )
        for t in (first + np.arange(count)) * 2 * n_times / n_fft:
            shapes.append([(below + above) * np.cos(w * t), (below - above) * np.sin(w * t)])
    return np.array(shapes)


def scores(products, emphasis):
    """From (rows, shapes, 2) products: each shape's sum of squares at its best common phase."""
    return np.linalg.eigvalsh(np.einsum("r,rsi,rsj->sij", emphasis, products, products))[:, -1]


def atom_spectra(atoms, n_times, n_bins):
    centre, xi, log_sigma, phase, gain = atoms.T[..., None]
    u = (np.arange(n_times) - centre) / np.exp(log_sigma)
    return scipy.fft.dct(gain * np.exp(-(u**2) / 2) * np.cos(xi * u + phase), norm="ortho")[
        :, :n_bins
    ]


def loadings(n_times, means, precision, shares, ridge, atoms, maps, patterns):
    """Each row's least squares, with the ridge as extra equations; and what that explains."""
    terms = patterns[:, :, None] * atom_spectra(atoms, n_times, means.shape[-1])[:, None]
    by_map, found, explained = np.eye(maps.max() + 1)[maps], [], 0
    for row, own in enumerate(precision):
        root = np.sqrt(shares[:, None] * own)
        columns = (terms * root).reshape(len(atoms), -1).T
        penalty = np.diag(np.sqrt(ridge * np.sum(columns**2, axis=0)))
        design = np.vstack([columns, penalty]) @ by_map
        target = np.r_[(means[:, row] * root).ravel(), np.zeros(len(atoms))]
        found.append(np.linalg.lstsq(design, target, rcond=None)[0])
        explained += target @ target - np.sum((target - design @ found[-1]) ** 2)
    return np.array(found), explained
