"""Turn EEG and MEG recordings into a few atoms: where, when, at what frequency, how strong."""

from atomdec import simulate
from atomdec.core.errors import ConvergenceWarning
from atomdec.core.runtime import VERSION as __version__
from atomdec.core.runtime import build_info
from atomdec.core.signals import Signals
from atomdec.gabor.pursuit import Pursuit, pursuit
from atomdec.io.reading import read
from atomdec.io.results import load, save
from atomdec.methods.benar import decompose
from atomdec.methods.decomposition import Decomposition
from atomdec.methods.miwakeichi import spectral_atoms
from atomdec.methods.screening import Removal, Screening
from atomdec.methods.spectral_model import SpectralAtoms
from atomdec.sources.sphere import sphere_leadfield
from atomdec.spatial.separation import Separation, separate
from atomdec.tensor.model import Parafac
from atomdec.tensor.parafac import parafac
from atomdec.tensor.rank import RankSelection, select_rank
from atomdec.tensor.unfolded import UnfoldedPCA, unfolded_pca
from atomdec.timefreq.morlet import WaveletPower, morlet, wavelet_power
from atomdec.timefreq.whitening import Whitening, prewhiten

__all__ = [
    "ConvergenceWarning",
    "Decomposition",
    "Parafac",
    "Pursuit",
    "RankSelection",
    "Removal",
    "Screening",
    "Separation",
    "Signals",
    "SpectralAtoms",
    "UnfoldedPCA",
    "WaveletPower",
    "Whitening",
    "__version__",
    "build_info",
    "decompose",
    "load",
    "morlet",
    "parafac",
    "prewhiten",
    "pursuit",
    "read",
    "save",
    "select_rank",
    "separate",
    "simulate",
    "spectral_atoms",
    "sphere_leadfield",
    "unfolded_pca",
    "wavelet_power",
]
