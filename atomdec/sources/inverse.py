"""Linear inverse operators: the weighted minimum norm, and sLORETA."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from atomdec.core import checks
from atomdec.core.from_mne import is_mne_class
from atomdec.core.runtime import serial_blas
from atomdec.core.sensors import as_sensors
from atomdec.core.types import Array, Settings
from atomdec.sources import mne_models, whitening
from atomdec.sources.head import HeadModel, as_head, for_sensors, oriented
from atomdec.sources.space import SourceSpace, loose_points

LAMBDA2, DEPTH = 1 / 9, 0.8

# As in MNE, depth weights stop at the first source that is this much weaker than the strongest.
_DEPTH_LIMIT = 10.0

# An orientation with less than this share of a point's strongest is silent, as a radial one in MEG.
_SILENT = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class InverseOperator:
    """A linear map from channels to dipoles. It includes the reference and any projectors.

    Attributes
    ----------
    kernel : (sources, orientations, channels) array
    points, space : the sources in metres, and with them what MNE needs to place them
    nearest : (sources,) array: the row of the channel that sees each source best; -1 if unknown
    ch_names, settings : the channels, empty if unknown, and the options
    compensation : the grade of CTF's gradient compensation that it holds for; None if unknown
    """

    kernel: Array
    space: SourceSpace
    nearest: Array
    ch_names: tuple[str, ...]
    settings: Settings
    compensation: int | None = None

    @property
    def points(self) -> Array:
        return self.space.points

    def __repr__(self) -> str:
        n_sources, n_axes, n_channels = self.kernel.shape
        return (
            f"<InverseOperator: {self.settings['method']}, {n_channels} channels to {n_sources} "
            f"{'free' if n_axes == 3 else 'fixed'} dipoles>"
        )


def inverse_roots(blocks: Array) -> Array:
    """The inverse square root of each symmetric block, without its silent directions."""
    values, axes = np.linalg.eigh(blocks)
    heard = values > np.maximum(_SILENT * values[:, -1:], _SILENT**2 * values.max())
    weights = heard / np.sqrt(np.where(heard, values, 1))
    return np.asarray(axes * weights[:, None] @ axes.transpose(0, 2, 1))


def whitened_gains(head: HeadModel, whitener: Array) -> Array:
    """(sources, orientations, rank)."""
    gains = np.tensordot(head.leadfield, whitener, (0, 1))
    if not gains.any():
        raise ValueError("leadfield must not be zero, or the same on every channel")
    return gains


def solve_kernel(gains: Array, method: str, lambda2: float, depth: float) -> Array:
    """The kernel for whitened data: ``R Gᵀ (G R Gᵀ + λ² I)⁻¹``, with ``trace(G R Gᵀ)`` the rank."""
    rank, size = gains.shape[2], np.abs(gains).max()
    gains = gains / size
    strengths = np.linalg.eigvalsh(gains @ gains.transpose(0, 2, 1))[:, -1]
    strengths /= strengths.max()
    floor = strengths[strengths < _DEPTH_LIMIT**-2].max(initial=_SILENT)
    variances = np.maximum(strengths, floor) ** -depth
    variances *= rank / np.einsum("s,soc,soc->", variances, gains, gains)
    weighted = gains * variances[:, None, None]
    values, axes = np.linalg.eigh(weighted.reshape(-1, rank).T @ gains.reshape(-1, rank))
    inverted = (values > 1e-14 * values[-1]) / (np.abs(values) + lambda2)
    kernel = np.tensordot(weighted, axes * inverted @ axes.T, 1)
    if method == "sloreta":
        # The estimate's covariance if the prior holds. Over λ², it has the scale of MNE's.
        return np.asarray(inverse_roots(kernel @ weighted.transpose(0, 2, 1) / lambda2) @ kernel)
    return np.asarray(kernel / size)


def nearest_channels(head: HeadModel, projector: Array) -> Array:
    scaled = projector / whitening.channel_gains(head)[:, None]
    seen = np.tensordot(scaled, head.leadfield, 1)
    return np.asarray(np.einsum("cpx,cpx->cp", seen, seen).argmax(axis=0))


def inverse_operator(
    leadfield: Any,
    points: ArrayLike | None = None,
    *,
    method: Literal["mne", "sloreta"] = "mne",
    lambda2: float = LAMBDA2,
    noise_cov: Any = None,
    depth: float = DEPTH,
    orientation: Literal["free", "fixed"] | ArrayLike | None = None,
    reference: Literal["average"] | None = "average",
    info: Any = None,
    ch_names: Sequence[str] | None = None,
) -> InverseOperator:
    """An operator for ``source_power``.

    Parameters
    ----------
    leadfield : a ``HeadModel``, an MNE ``Forward``, or a (channels, points, 3) array; for fixed
        dipoles, (channels, points)
    points, ch_names : for an array, the (points, 3) positions in metres and the rows' names
    method : the minimum norm, in A·m, or sLORETA, which has no unit and puts the peak of a single
        source in its true place
    lambda2 : the regularisation; 1 over the signal-to-noise ratio in power
    noise_cov : an MNE ``Covariance``, a (channels, channels) array, or the variances. Default:
        white noise, with each channel type at the same signal-to-noise ratio. The channels that a
        ``Covariance`` marks bad get no weight, and are no part of the reference.
    depth : the exponent of the depth weighting; 0 is none
    orientation : ``"free"``; ``"fixed"``, normal to the cortex or radial in the sphere; or a
        (points, 3) array of directions. Default: as the lead field has them.
    reference : ``"average"`` takes the mean of the EEG channels out of both data and lead field, so
        their references do not matter. None if they already share one, or for an array of MEG.
    info : the recording (Signals, or an MNE recording or Info) or its channel names. The operator
        gets its good channels, and the projectors that were applied to it. Default: all channels.
    """
    checks.check_choice("method", method, ("mne", "sloreta"))
    lambda2 = checks.check_number("lambda2", lambda2, above=0)
    depth = checks.check_number("depth", depth, at_least=0, at_most=10)
    if reference is not None:
        checks.check_choice("reference", reference, ("average",))
    head = as_head(leadfield, points, ch_names)
    removed = np.empty((0, 0))
    if info is not None:
        sensors = as_sensors("info", info)
        head, removed = for_sensors(head, sensors), sensors.projectors
    head = oriented(head, orientation)

    with serial_blas:
        projector, whitener = whitening.sensor_space(head, noise_cov, removed, bool(reference))
        kernel = solve_kernel(whitened_gains(head, whitener), method, lambda2, depth)
        kernel = np.tensordot(kernel, whitener, 1)
        nearest = nearest_channels(head, projector)
    settings = {
        "method": method,
        "lambda2": lambda2,
        "noise_cov": noise_cov is not None,
        "depth": depth,
        "orientation": "free" if kernel.shape[1] == 3 else "fixed",
        "reference": reference,
        "head": head.settings,
    }
    return InverseOperator(kernel, head.space, nearest, head.ch_names, settings, head.compensation)


def without_unused_channels(operator: InverseOperator) -> InverseOperator:
    """For data whose channels are matched by name, and so may lack those that have no weight."""
    used = np.asarray(operator.kernel.any(axis=(0, 1)))
    if not operator.ch_names or used.all() or not used.any():
        return operator
    return replace(
        operator,
        kernel=np.ascontiguousarray(operator.kernel[..., used]),
        nearest=np.where(operator.nearest < 0, -1, np.cumsum(used)[operator.nearest] - 1),
        ch_names=tuple(itertools.compress(operator.ch_names, used)),
    )


def as_inverse(inverse: Any, method: str | None, lambda2: float | None) -> InverseOperator:
    """Our operator, MNE's with the method and regularisation that it is to use, or a matrix."""
    if is_mne_class(inverse, "InverseOperator"):
        if method is not None:
            method = checks.check_choice("method", str(method).lower(), tuple(mne_models.METHODS))
        elif lambda2 is not None:
            method = "dspm"
        lambda2 = checks.check_number("lambda2", LAMBDA2 if lambda2 is None else lambda2, above=0)
        kernel, space, names = mne_models.unpack_inverse(inverse, method, lambda2)
        prepared = method is None and "reginv" in inverse
        settings: Settings = {"method": method or "dspm", "lambda2": lambda2}
        settings = {"method": "as prepared in MNE"} if prepared else settings
        grade = mne_models.grade_of(inverse["info"])
        return InverseOperator(kernel, space, np.full(len(kernel), -1), names, settings, grade)
    if method is not None or lambda2 is not None:
        raise ValueError("method and lambda2 are for MNE's operator: inverse already has its own")
    if isinstance(inverse, InverseOperator):
        return inverse
    if isinstance(inverse, HeadModel) or is_mne_class(inverse, "Forward"):
        raise TypeError("inverse must be an inverse operator: pass it through inverse_operator()")
    shape = "(sources, channels) or (sources, orientations, channels)"
    matrix = checks.check_array("inverse", inverse, (2, 3), shape)
    return InverseOperator(
        kernel=matrix.reshape(len(matrix), -1, matrix.shape[-1]),
        space=loose_points(np.full((len(matrix), 3), np.nan)),
        nearest=np.full(len(matrix), -1),
        ch_names=(),
        settings={"method": "matrix"},
    )
