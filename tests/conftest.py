import os
from pathlib import Path

import numpy as np
import pytest

import atomdec as ad


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=ad.build_info()["simd_available"])
def simd(request, monkeypatch):
    monkeypatch.setenv("ATOMDEC_SIMD", request.param)
    return request.param


@pytest.fixture(scope="session")
def data_folder():
    if not os.environ.get("ATOMDEC_TEST_DATA"):
        pytest.skip("ATOMDEC_TEST_DATA does not name the folder of real recordings")
    return Path(os.environ["ATOMDEC_TEST_DATA"])


@pytest.fixture(scope="session")
def mne():
    module = pytest.importorskip("mne")
    module.set_log_level("error")
    return module
