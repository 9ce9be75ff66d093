import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl

import atomdec as ad
from tests import oracles
from tests.helpers import SFREQ, assert_same, coloured_noise, low_rank, two_sources
from tests.methods.responses import scenes

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and CPU affinity")

# Large enough that the core starts its threads.
TRIALS = two_sources(n_trials=130)[0]
LONG = coloured_noise(np.random.default_rng(0), (16, 20_000), 0.5) ** 3
TENSOR = low_rank(np.random.default_rng(0), (20, 31, 3000), 3, 0.3)[0]
SURFACES = ad.cohen_tfd(TRIALS, sfreq=SFREQ, n_fft=100, fmax=16)
JOBS = {
    "parafac": lambda **options: ad.parafac(TENSOR, 3, mask=TENSOR[0, 0, 0] != TENSOR, **options),
    "spectral": lambda **options: ad.spectral_atoms(
        TRIALS, [8, 12, 40], sfreq=SFREQ, rank=2, **options
    ),
    "morlet": lambda **options: ad.morlet(LONG, np.arange(5, 15), sfreq=SFREQ, **options),
    "power": lambda **options: ad.wavelet_power(
        TRIALS, np.arange(5, 40), sfreq=SFREQ, itc=True, **options
    ),
    "sources": lambda **options: ad.source_power(
        TRIALS, [5, 12, 40], np.tri(30, 6), sfreq=SFREQ, **options
    ),
    "cohen": lambda **options: ad.cohen_tfd(TRIALS, sfreq=SFREQ, fmax=30, **options),
    "pca_gabor": lambda **options: ad.pca_gabor(SURFACES, n_components=3, **options),
    "smp_gabor": lambda **options: ad.smp_gabor(SURFACES, n_logons=2, sigmas=[0.04], **options),
    "infomax": lambda **options: ad.separate(LONG, method="infomax", **options),
    "pursuit": lambda **options: ad.pursuit(LONG[:, :5000], sfreq=SFREQ, n_atoms=4, **options),
    "contrast": lambda **options: ad.pursuit(
        LONG[:, :5000], sfreq=SFREQ, n_atoms=2, xi=5, score="contrast", **options
    ),
    "decompose": lambda **options: ad.decompose(TRIALS, sfreq=SFREQ, jitter=0.01, **options),
    "changes": lambda **options: ad.response_atoms(scenes.all_kinds(), **options),
    "responses": lambda **options: ad.response_atoms(TRIALS, sfreq=SFREQ, tmin=-0.3, **options),
}


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize("name", JOBS)
def test_the_thread_count_changes_no_bit_and_the_global_generator_is_untouched(name):
    state = np.random.get_state()[1:3]  # noqa: NPY002
    expected = JOBS[name](n_jobs=1)
    for n_jobs in (2, 5, -1):
        assert_same(JOBS[name](n_jobs=n_jobs), expected)
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002


@pytest.mark.parametrize("name", JOBS)
def test_every_instruction_set_gives_the_same_result(monkeypatch, name):
    expected = JOBS[name]()
    for simd in ad.build_info()["simd_available"]:
        monkeypatch.setenv("ATOMDEC_SIMD", simd)
        assert ad.build_info()["simd"] == simd
        assert_same(JOBS[name](), expected, 1e-6)


@pytest.mark.parametrize("name", JOBS)
def test_an_unknown_instruction_set_is_an_error(monkeypatch, name):
    monkeypatch.setenv("ATOMDEC_SIMD", "sse9")
    with pytest.raises(ValueError, match="ATOMDEC_SIMD must be one of .*got 'sse9'"):
        JOBS[name]()


def test_concurrent_calls_agree_and_give_blas_its_threads_back():
    expected = {name: job() for name, job in JOBS.items()}
    before = threadpoolctl.threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        for name, result in pool.map(lambda name: (name, JOBS[name]()), 2 * list(JOBS)):
            assert_same(result, expected[name])
    assert threadpoolctl.threadpool_info() == before


@linux_only
def test_a_child_forked_after_a_threaded_call_works_on_one_allowed_cpu():
    assert (
        run_python("""
import os, numpy as np, atomdec as ad
data = np.random.default_rng(0).laplace(size=(60, 8, 500))
before = ad.decompose(data, sfreq=200, n_jobs=2).atoms
if os.fork() == 0:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    after = ad.decompose(data, sfreq=200, n_jobs=2).atoms
    print(ad.build_info()["threads"], np.array_equal(before, after), flush=True)
    os._exit(0)
os.wait()
""")
        == "1 True"
    )


ENDLESS = {
    "cohen": lambda: ad.cohen_tfd(LONG, sfreq=SFREQ, kernel="choi-williams", fmax=1),
    "logons": lambda: ad.smp_gabor(SURFACES, n_logons=10_000),
    "parafac": lambda: ad.parafac(TENSOR, 30, tol=0, max_iter=10**6),
    "pursuit": lambda: ad.pursuit(LONG, sfreq=SFREQ, n_atoms=20_000),
    "decompose": lambda: ad.decompose(TRIALS, sfreq=SFREQ, n_atoms=2000, xi=np.arange(2, 60)),
    "responses": lambda: ad.response_atoms(np.tile(TRIALS, 9), sfreq=SFREQ, alpha=1e-4),
    "power": lambda: ad.wavelet_power(
        np.tile(LONG[:, None], (40, 1, 1)),
        np.linspace(5, 90, 3000),
        sfreq=SFREQ,
        decim=50,
        itc=True,
    ),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c_stops_a_long_fit_within_a_second_and_the_next_call_works(name):
    sent = []

    def interrupt():
        sent.append(time.monotonic())
        if sys.platform == "win32":  # where os.kill ends the process, whatever the signal
            signal.raise_signal(signal.SIGINT)
        else:
            os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.7, interrupt)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            ENDLESS[name]()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.monotonic() - sent[0] < 1
    assert len(ad.pursuit(LONG[0], sfreq=SFREQ, n_atoms=2).atoms) == 2


@pytest.mark.parametrize("name", JOBS)
def test_progress_rises_to_one_and_can_draw_a_bar(name, capsys):
    heard = []
    JOBS[name](progress=heard.append)
    assert heard == sorted(heard)
    assert heard[0] >= 0
    assert heard[-1] == 1
    assert not capsys.readouterr().err
    JOBS[name](progress=True)
    assert "%|" in capsys.readouterr().err


def test_an_error_in_the_progress_function_stops_the_call():
    with pytest.raises(ZeroDivisionError):
        ad.pursuit(LONG, sfreq=SFREQ, n_atoms=20_000, progress=lambda _: 1 / 0)


@linux_only
def test_many_small_calls_leave_memory_flat():
    data = TRIALS[:3, :2, :64]

    def resident_after(n_rounds):
        for _ in range(n_rounds):
            ad.wavelet_power(data, [20], sfreq=SFREQ, itc=True)
            ad.pursuit(data[0], sfreq=SFREQ, n_atoms=1, orthogonal=True, score="contrast")
            ad.separate(data, method="infomax", tol=0.5)
            ad.parafac(data**2, 1, n_starts=1)
            with pytest.raises(ValueError, match="outside its range"):  # fails inside the core
                ad.morlet(data, [1e-320], sfreq=SFREQ)
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

    before = resident_after(50)
    assert resident_after(500) - before < 1e6


@linux_only
def test_an_input_of_more_than_2_to_the_31_elements_is_indexed_right(rng):
    n_signals, n_times = 2**19 + 8, 4096
    if os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") < 12e9:
        pytest.skip("needs 12 GB of address space")
    data = np.zeros((n_signals, n_times), "f4")  # untouched pages take no memory
    data[-1] = rng.standard_normal(n_times)
    power = ad.morlet(data, [2], sfreq=100, output="power", decim=128)
    expected = np.abs(oracles.morlet(data[-1], [2], 100)[:, ::128]) ** 2
    np.testing.assert_allclose(power[-1], expected, atol=1e-5 * expected.max())
    assert not power[:-1].any()


def test_importing_loads_no_heavy_or_optional_package():
    loaded = run_python("import sys, atomdec; print(*sys.modules)").split()
    assert not {"mne", "matplotlib", "scipy", "h5py", "tqdm"}.intersection(loaded)


def test_a_clone_without_its_compiled_core_names_the_remedy():
    root, packages = Path(__file__).parents[2], Path(np.__file__).parents[1]
    code = f"import sys; sys.path[:0] = [{str(root)!r}, {str(packages)!r}]; import atomdec"
    done = subprocess.run([sys.executable, "-S", "-c", code], capture_output=True, text=True)
    assert "start it in another folder" in done.stderr
