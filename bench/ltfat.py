"""libltfat's ``dgtrealmp``, from the shared library in double precision that LIBLTFAT names."""

import ctypes
import os
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from atomdec.core.types import Array
from bench.harness import SkippedError


class MultiGaborPursuit:
    """A plan for one signal: Gaussian windows with these (hop, channels), to a share of energy."""

    def __init__(self, signal: Array, lattices: Sequence[tuple[int, int]], nmse: float) -> None:
        if not os.environ.get("LIBLTFAT"):
            raise SkippedError("LIBLTFAT does not name libltfatd.so")
        self._library = ctypes.CDLL(os.environ["LIBLTFAT"])
        options, self._plan = ctypes.c_void_p(), ctypes.c_void_p()
        self._call("parbuf_init", ctypes.byref(options))
        for hop, n_channels in lattices:
            self._call("parbuf_add_gausswin", options, hop, n_channels)
        self._call("setparbuf_maxatoms", options, ctypes.c_size_t(len(signal)))
        self._call("setparbuf_snrdb", options, ctypes.c_double(-10 * np.log10(nmse)))
        # Without this it misjudges slow atoms, and needs a fifth more.
        self._call("setparbuf_pedanticsearch", options, 1)
        length = self._call("getparbuf_siglen", options, len(signal))
        self._call("init", options, length, ctypes.byref(self._plan))
        self._call("parbuf_done", ctypes.byref(options))
        weakref.finalize(self, self._library.ltfat_dgtrealmp_done_d, ctypes.byref(self._plan))
        self._n_times, self._signal = len(signal), np.pad(signal, (0, length - len(signal)))
        self.coefficients = [np.zeros((m // 2 + 1) * length // a, complex) for a, m in lattices]

    def _call(self, name: str, *arguments: Any) -> int:
        status = int(getattr(self._library, f"ltfat_dgtrealmp_{name}_d")(*arguments))
        if status < 0:
            raise RuntimeError(f"libltfat's {name} failed with status {status}")
        return status

    def residual(self) -> Array:
        """Decompose the signal, and take the atoms from it."""
        addresses = (array.ctypes.data for array in self.coefficients)
        arrays = (ctypes.c_void_p * len(self.coefficients))(*addresses)
        fit = np.empty_like(self._signal)
        self._call("execute_decompose", self._plan, self._signal.ctypes, arrays)
        self._call("execute_synthesize", self._plan, arrays, None, fit.ctypes)
        return np.asarray(self._signal - fit)[: self._n_times]
