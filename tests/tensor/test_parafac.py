import copy
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.optimize

import atomdec as ad
from tests import oracles
from tests.helpers import assert_same, best_correlations, differs, low_rank


def explained(tensor, model, seen=True):
    errors = np.where(seen, tensor - model.reconstruct(), 0)
    return 1 - np.sum(errors**2) / np.sum(np.where(seen, tensor, 0) ** 2)


@pytest.fixture
def amino_acids(data_folder):
    content = scipy.io.loadmat(data_folder / "tensors/claus.mat")
    return content["X"].reshape(5, 201, 61, order="F"), content["y"]


@pytest.mark.parametrize("nonneg", [True, False])
@pytest.mark.parametrize("init", ["svd", "dtld", "random"])
def test_the_amino_acids_give_the_reference_values(amino_acids, init, nonneg):
    tensor, concentrations = amino_acids
    model = ad.parafac(tensor, 3, init=init, nonneg=nonneg, n_starts=1)
    assert model.explained == pytest.approx(0.99937, abs=1e-5)
    assert model.corcondia == pytest.approx(99.9, abs=0.1)
    assert best_correlations(concentrations.T, model.factors[0].T).min() > 0.998
    assert model.unique


def test_the_amino_acids_have_rank_3(amino_acids):
    assert ad.select_rank(amino_acids[0], range(1, 6)).rank == 3


def test_sugar_fits_with_its_missing_entries_as_well_as_in_tensorly(data_folder):
    decomposition = pytest.importorskip("tensorly.decomposition")
    tensor = scipy.io.loadmat(data_folder / "tensors/sugar.mat")["X"].astype(float)
    seen, model = np.isfinite(tensor), ad.parafac(tensor, 4)
    assert model.converged
    assert model.explained == pytest.approx(explained(tensor, model, seen), abs=1e-9)
    theirs = decomposition.non_negative_parafac(np.nan_to_num(tensor), 4, 300, mask=seen * 1.0)
    errors = (tensor - oracles.outer_sum([theirs[1][0] * theirs[0], *theirs[1][1:]]))[seen]
    assert 1 - model.explained <= np.sum(errors**2) / np.sum(tensor[seen] ** 2)


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-9), ("f4", 1e-5)])
@pytest.mark.parametrize("nonneg", [True, False])
@pytest.mark.parametrize(
    ("shape", "rank"),
    [((9, 7, 70), 3), ((70, 9, 7), 2), ((17, 33, 16), 5), ((6, 5, 40, 7), 3), ((4, 3, 5, 3, 4), 1)],
)
def test_an_exact_model_is_recovered(simd, rng, shape, rank, nonneg, dtype, tolerance):
    tensor, truth = low_rank(rng, shape, rank, nonneg=nonneg)
    model = ad.parafac(tensor.astype(dtype), rank, nonneg=nonneg)
    assert model.reconstruct().dtype == dtype
    assert explained(tensor, model) > 1 - tolerance
    assert model.corcondia > 99.9
    assert np.all(np.diff(model.weights) <= 0)
    for true, found in zip(truth, model.factors, strict=True):
        assert best_correlations(true.T, found.T).min() > 0.9999
        np.testing.assert_allclose(np.linalg.norm(found, axis=0), 1, rtol=1e-6)
        assert found.min() >= 0 or not nonneg


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("nonneg", [True, False])
@pytest.mark.parametrize("shape", [(8, 6, 37), (21, 5, 4, 3), (9, 7, 130), (4, 90, 5, 3)])
def test_no_factor_can_be_improved_by_a_literal_least_squares_step(
    simd, rng, shape, nonneg, missing
):
    tensor = low_rank(rng, shape, 3, noise=0.2, nonneg=nonneg)[0]
    seen = rng.random(shape) >= missing
    model = ad.parafac(np.where(seen, tensor, np.nan), 3, nonneg=nonneg, tol=1e-13)
    solve = scipy.optimize.nnls if nonneg else lambda a, b: np.linalg.lstsq(a, b, rcond=None)
    for mode, factor in enumerate(model.factors):
        design = oracles.khatri_rao(model.factors[:mode] + model.factors[mode + 1 :])
        slices, masks = (np.moveaxis(a, mode, 0).reshape(len(factor), -1) for a in (tensor, seen))
        best = [solve(design[mask], row[mask])[0] for row, mask in zip(slices, masks, strict=True)]
        np.testing.assert_allclose(factor * model.weights, best, atol=1e-4 * model.weights[0])


@pytest.mark.parametrize("nonneg", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_overlapping_atoms_take_few_sweeps_and_end_within_tol_of_literal_als(simd, seed, nonneg):
    rng = np.random.default_rng(seed)
    factors = [0.1 + rng.random((length, 3)) for length in (20, 15, 600)]
    tensor = oracles.outer_sum(factors) * rng.gamma(100, 1 / 100, (20, 15, 600))
    model = ad.parafac(tensor, 3, nonneg=nonneg, init="random", n_starts=1, tol=1e-6)
    assert model.n_iter <= 12  # extrapolation alone takes 20 and more
    factors = [model.factors[0] * model.weights, *model.factors[1:]]
    unfoldings = [np.moveaxis(tensor, mode, 0).reshape(len(factors[mode]), -1) for mode in range(3)]
    for _ in range(40):
        for mode, unfolding in enumerate(unfoldings):
            design, factor = oracles.khatri_rao(factors[:mode] + factors[mode + 1 :]), factors[mode]
            gram, products = design.T @ design, unfolding @ design
            for r in [0, 1, 2] * 5:
                column = factor[:, r] + (products[:, r] - factor @ gram[r]) / gram[r, r]
                factor[:, r] = np.maximum(column, 0) if nonneg else column
    least = np.sum((tensor - oracles.outer_sum(factors)) ** 2) / np.sum(tensor**2)
    assert 1 - model.explained == pytest.approx(least, rel=1e-6)


def test_missing_entries_are_predicted_however_they_are_marked(rng):
    tensor = low_rank(rng, (12, 10, 50), 3)[0]
    seen = rng.random(tensor.shape) > 0.5
    seen[..., 7] = False
    with pytest.warns(UserWarning, match=r"slices \[7\] of mode 2 are wholly missing"):
        model = ad.parafac(np.where(seen, tensor, np.nan), 3)
    np.testing.assert_allclose(
        *(np.delete(t, 7, 2) for t in (model.reconstruct(), tensor)), atol=1e-4
    )
    seen[..., 7] = True
    model = ad.parafac(np.where(seen, tensor, np.nan), 3)
    assert_same(ad.parafac(np.where(seen, tensor, np.inf), 3, mask=seen.astype(int)), model)
    assert_same(ad.parafac(np.ma.masked_array(tensor, ~seen), 3), model)


@pytest.mark.parametrize("shape", [(5, 6, 19), (19, 4, 3, 3)])
def test_the_diagnostics_equal_their_definitions(simd, rng, shape):
    tensor = low_rank(rng, shape, 3, noise=0.3)[0]
    model = ad.parafac(tensor, 3)
    shares = (tensor - model.reconstruct()) ** 2 / np.sum(tensor**2)
    assert model.explained == pytest.approx(1 - shares.sum())
    assert model.corcondia == pytest.approx(oracles.corcondia(tensor, model.weights, model.factors))
    for mode, factor in enumerate(model.factors):
        by_slice = np.moveaxis(shares, mode, 0).reshape(len(factor), -1).sum(axis=1)
        np.testing.assert_allclose(model.residuals[mode], by_slice)
        np.testing.assert_allclose(
            model.leverages[mode], np.diag(factor @ np.linalg.pinv(factor)), atol=1e-9
        )
    np.testing.assert_allclose(
        sum(model.reconstruct(k) for k in range(3)), model.reconstruct(), atol=1e-12
    )


def test_a_repeated_column_breaks_kruskals_condition(rng):
    _, factors = low_rank(rng, (6, 7, 8), 3, nonneg=False)
    assert ad.parafac(oracles.outer_sum(factors), 3, nonneg=False).kruskal_ranks.tolist() == [
        3,
        3,
        3,
    ]
    factors[0][:, 1] = factors[0][:, 0]
    model = ad.parafac(oracles.outer_sum(factors), 3, nonneg=False)
    assert (model.kruskal_ranks.tolist(), model.unique) == ([1, 3, 3], False)
    assert model.agreement < 1


def test_a_tensor_with_no_best_rank_2_fit_is_reported_as_degenerate():
    tensor = np.zeros((2, 2, 2))
    tensor[0, 0, 1] = tensor[0, 1, 0] = tensor[1, 0, 0] = 1
    with pytest.warns(UserWarning, match="cancel each other"):
        model = ad.parafac(tensor, 2, nonneg=False, init="random", tol=1e-2)
    assert model.degeneracy > 0.85
    assert "degenerate" in repr(model)


@pytest.mark.parametrize("nonneg", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_a_zero_slice_is_harmless_and_surplus_components_are_reported(seed, nonneg):
    tensor = low_rank(np.random.default_rng(seed), (6, 5, 4), 2)[0]
    tensor[2] = 0
    right = ad.parafac(tensor, 2, nonneg=nonneg)
    with pytest.warns(UserWarning, match="surplus"):
        over = ad.parafac(tensor, 4, nonneg=nonneg)
    assert (right.surplus.sum(), over.surplus.sum()) == (0, 2)
    for model in (right, over):
        assert all(np.isfinite(factor).all() for factor in model.factors)
        assert explained(tensor, model) > 1 - 1e-8


@pytest.mark.parametrize("value", [0, -1, np.nan])
def test_a_tensor_with_nothing_to_fit_gives_zero_weights(value):
    with pytest.warns(UserWarning, match="nothing to fit"):
        model = ad.parafac(np.full((3, 4, 5), value), 2)
    assert model.explained == 0
    assert not model.reconstruct().any()


def test_a_dead_component_is_revived(rng):
    tensor, factors = low_rank(rng, (9, 8, 30), 3)
    factors[0][:, 2] = 0
    assert ad.parafac(tensor, 3, init=factors).explained > 1 - 1e-8


def test_the_direct_trilinear_start_is_exact_without_noise(rng):
    tensor = low_rank(rng, (7, 9, 30, 4), 4, nonneg=False)[0]
    with pytest.warns(ad.ConvergenceWarning):
        model = ad.parafac(tensor, 4, nonneg=False, init="dtld", n_starts=1, max_iter=1)
    assert model.explained > 1 - 1e-12


def test_a_warm_start_goes_on_from_a_result_and_leaves_it_unchanged(rng):
    tensor = low_rank(rng, (9, 8, 30), 3, noise=0.1)[0]
    earlier = ad.parafac(tensor, 3, tol=1e-3)
    before, later = copy.deepcopy(earlier), ad.parafac(tensor, 3, init=earlier)
    assert_same(earlier, before)
    assert later.explained > earlier.explained
    assert ad.parafac(tensor, 3, init=later).n_iter <= 4


def test_stopping_early_warns_and_reports_the_true_error(rng):
    tensor = low_rank(rng, (9, 8, 30), 3, noise=0.1)[0]
    with pytest.warns(ad.ConvergenceWarning, match="after 2 sweeps"):
        model = ad.parafac(tensor, 3, max_iter=2)
    assert (model.converged, model.n_iter) == (False, 2)
    assert model.explained == pytest.approx(explained(tensor, model), abs=1e-12)


def test_more_starts_escape_a_local_minimum():
    tensor = np.zeros((4, 4, 4))
    tensor[0, 0, 0], tensor[1:, 1:, 1:] = 3, 1
    trapped = [np.eye(4)[:, :1]] * 3
    assert ad.parafac(tensor, 1, init=trapped).explained == pytest.approx(9 / 36)
    best = ad.parafac(tensor, 1, init=trapped, n_starts=5)
    assert best.explained == pytest.approx(27 / 36)
    assert 0 < best.agreement < 1


@pytest.mark.parametrize("scale", [1e-30, 1e12])
@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-9), ("f4", 1e-4)])
def test_the_unit_changes_no_factor_or_iteration_count(rng, scale, dtype, tolerance):
    tensor = low_rank(rng, (9, 8, 30), 3, noise=0.1)[0]
    plain, scaled = (ad.parafac((s * tensor).astype(dtype), 3) for s in (1, scale))
    assert_same(scaled, plain, tolerance, skip=["weights"])
    np.testing.assert_allclose(scaled.weights / scale, plain.weights, rtol=tolerance)


def test_the_layout_does_not_matter(rng):
    tensor = np.round(100 * low_rank(rng, (5, 6, 20), 2)[0])
    reversed_in_memory = np.broadcast_to(tensor[::-1].copy()[::-1], tensor.shape)
    for other in (
        np.asfortranarray(tensor),
        tensor.astype(">i4"),
        reversed_in_memory,
        tensor.tolist(),
    ):
        assert_same(ad.parafac(other, 2), ad.parafac(tensor, 2))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_long_thin_tensor_takes_little_more_than_one_copy():
    code = """
import pathlib, numpy as np, atomdec as ad
def peak():
    return 1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
tensor = np.random.default_rng(0).random((512, 3, 3, 512))
ad.parafac(tensor[:20, ..., :20], 4, tol=1e-3)
before = peak()
ad.parafac(tensor, 4, tol=1e-3)
print((peak() - before) / tensor.nbytes)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert float(done.stdout) < 3


@pytest.mark.parametrize(
    "options",
    [
        {"nonneg": False},
        {"init": "random"},
        {"tol": 1e-2},
        {"mask": np.arange(240).reshape(5, 6, 8) > 9},
    ],
)
@pytest.mark.parametrize(("call", "rank"), [(ad.parafac, 3), (ad.select_rank, [2, 3])])
def test_each_keyword_changes_the_result(rng, call, rank, options):
    tensor = low_rank(rng, (5, 6, 8), 3, noise=0.1)[0]
    assert differs(call(tensor, rank, n_starts=1, **options), call(tensor, rank, n_starts=1))
    seeded = [call(tensor, rank, init="random", n_starts=1, random_state=seed) for seed in (0, 1)]
    assert differs(*seeded)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tensor": np.ones((4, 5))}, r"3 to 16 modes, got shape \(4, 5\)"),
        ({"tensor": np.ones((4, 0, 5))}, "empty"),
        (
            {"tensor": np.where(np.arange(24).reshape(2, 3, 4) == 13, np.inf, 1)},
            r"index \(1, 0, 1\)",
        ),
        ({"tensor": np.full((2, 3, 4), 1e200)}, "too large"),
        ({"rank": 0}, "rank must be at least 1, got 0"),
        ({"rank": 2.0}, "rank must be an integer"),
        ({"rank": 5000}, "rank must be at most 1024"),
        ({"mask": np.ones((2, 3))}, "mask must have the tensor's shape"),
        ({"mask": np.full((2, 3, 4), 0.5)}, "mask must be True or 1"),
        ({"init": "best"}, "init must be one of"),
        ({"init": None}, "init must be one of"),
        ({"init": [np.ones((2, 1))] * 3}, "init must have factors of shapes"),
        ({"n_starts": 0}, "n_starts"),
        ({"tol": np.nan}, "tol"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ad.parafac(**{"tensor": np.ones((2, 3, 4)), "rank": 1, **options})


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("nonneg", [True, False])
def test_select_rank_finds_the_rank_of_a_noisy_model_and_shows_why(rng, rank, nonneg):
    tensor = low_rank(rng, (12, 11, 64), rank, noise=0.3, nonneg=nonneg)[0]
    selection = ad.select_rank(tensor, range(1, 6), nonneg=nonneg)
    assert selection.rank == len(selection.model.weights) == rank
    assert selection.table["split_half"][rank - 1] > 0.95
    assert selection.table["split_half"][rank] < 0.8
    assert "corcondia" in repr(selection)
    with pytest.raises(ValueError, match="ranks must be a sequence"):
        ad.select_rank(tensor, 3)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_a_half_finds_an_artifact_in_one_slice_that_outweighs_its_next_component(rng, missing):
    bumps = np.kron(np.eye(3), np.ones((4, 1)))
    scores = (1 + rng.random((400, 3))) * [1, 0.1, 0]
    scores[5, 2] = 3  # in the first half, and not among the slices that the SVD start sees
    tensor = oracles.outer_sum([bumps, bumps, scores]) + 1e-3 * rng.random((12, 12, 400))
    tensor[rng.random(tensor.shape) < missing] = np.nan
    table = ad.select_rank(tensor, [1, 2], n_starts=1).table
    assert table["split_half"][0] > 0.99
    assert table["split_half"][1] < 0.1


def test_select_rank_sees_small_components_where_the_noise_is_smaller_still(rng):
    tensor = oracles.outer_sum([rng.random((n, 7)) for n in (20, 25, 64)])
    tensor += 1e-3 * rng.standard_normal(tensor.shape)
    assert ad.select_rank(tensor, range(1, 9), n_starts=1).rank == 7
