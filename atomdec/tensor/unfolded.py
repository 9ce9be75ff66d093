"""PCA with varimax on an unfolded tensor: what Miwakeichi et al. compare PARAFAC with."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core import checks
from atomdec.core.counting import counted
from atomdec.core.peaks import peak_signs
from atomdec.core.runtime import serial_blas
from atomdec.core.types import Array, Settings
from atomdec.tensor.observed import Observed
from atomdec.tensor.starts import leading_vectors
from atomdec.tensor.varimax import varimax


@dataclass(frozen=True, eq=False, repr=False)
class UnfoldedPCA:
    """Components with a signature in the first mode, and a free pattern over all the others.

    Attributes
    ----------
    loadings : (channels, components) array, orthonormal, each with its largest entry positive
    maps : (components, freqs, times) array, or whatever the other modes are
    explained : (components,) array: shares of the energy, the largest first
    """

    loadings: Array
    maps: Array
    explained: Array
    settings: Settings

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.1%}" for share in self.explained)
        return f"<UnfoldedPCA: {counted(len(self.explained), 'component')} explaining {shares}>"


def unfolded_pca(
    tensor: ArrayLike,
    n_components: int,
    *,
    rotation: Literal["varimax"] | None = "varimax",
    center: bool = True,
) -> UnfoldedPCA:
    """Principal components of the first mode, with all the other modes as observations.

    Parameters
    ----------
    tensor : (channels, freqs, times) array, or any with three or more modes; nothing missing
    n_components : how many to keep
    rotation : ``"varimax"``, or None for the principal axes
    center : remove each channel's mean first
    """
    values = Observed.checked(tensor).values
    count = checks.check_integer("n_components", n_components)
    center = checks.check_flag("center", center)
    if rotation is not None:
        checks.check_choice("rotation", rotation, ("varimax",))
    checks.check_finite(values, "tensor", as_signal=False)
    matrix = values.reshape(len(values), -1).astype(float)
    if center:
        matrix -= matrix.mean(axis=1, keepdims=True)
    with serial_blas:
        loadings = leading_vectors(matrix, count)
        if loadings.shape[1] < count:
            raise ValueError(
                f"n_components must be at most the rank of the data, {loadings.shape[1]}, "
                f"got {count}"
            )
        if rotation is not None:
            loadings = loadings @ varimax(loadings)
        loadings *= peak_signs(loadings)
        maps = loadings.T @ matrix
        explained = np.einsum("ij,ij->i", maps, maps) / np.vdot(matrix, matrix)
    order = np.argsort(-explained, kind="stable")
    return UnfoldedPCA(
        loadings=loadings[:, order].astype(values.dtype),
        maps=maps[order].reshape(count, *values.shape[1:]).astype(values.dtype, copy=False),
        explained=explained[order],
        settings={"n_components": count, "rotation": rotation, "center": center},
    )
