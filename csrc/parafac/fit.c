/* The alternating fit, with extrapolation. Losses are shares of the tensor's energy. */
#include "parafac/fit.h"

/* Updates of the short modes from one pass's sums; they cost little beside the pass. */
enum { SHORT_ROUNDS = 3, DESCENT_ROUNDS = 12, FIRST_IMPUTATIONS = 12, REVIVALS_A_COMPONENT = 3 };
static const double DESCENT_TOLERANCE = 1e-4;

/* The loss comes from sums near 1, and smaller changes than this are rounding. */
static const double RESOLUTION[] = {[ATOMDEC_FLOAT32] = 5e-7, [ATOMDEC_FLOAT64] = 2e-15};

/* One quiet sweep can be an overshoot that happened to land at the same height. Where rounding
 * hides the loss's changes, the fit goes on while the factors still move, but not for long. */
enum { MIN_QUIET = 3, MAX_QUIET = 12 };
static const double STILL = 1e-12;

/* The momentum grows while it helps, and is cut when a step has to be taken back. */
static const double FIRST_MOMENTUM = 0.4, MOMENTUM_GROWTH = 1.15, MOMENTUM_CUT = 0.6;

void atomdec_parafac_defaults(atomdec_parafac_options *options, size_t struct_size) {
    const atomdec_parafac_options defaults = {.nonneg = 1, .tol = 1e-7, .max_iter = 2000};
    ad_export_options(options, struct_size, &defaults, sizeof defaults);
}

static ad_row_problem pose(ad_fit *f, int64_t mode) {
    int64_t rank = f->model.rank;
    ad_model_combine_grams(&f->model, f->grams, mode, f->gram);
    if (!f->options.nonneg) ad_invert_gram(f->gram, rank, f->work, f->inverse);
    return (ad_row_problem){rank, f->gram, f->options.nonneg ? NULL : f->inverse, DESCENT_ROUNDS,
                            DESCENT_TOLERANCE};
}

static void update_gram(ad_fit *f, int64_t mode) {
    ad_model_gram(&f->model, mode, f->grams + mode * f->model.rank * f->model.rank);
}

static double dot(const double *a, const double *b, int64_t n) {
    double sums[4] = {0};
    int64_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (int j = 0; j < 4; j++) sums[j] += a[i + j] * b[i + j];
    for (; i < n; i++) sums[0] += a[i] * b[i];
    return sums[0] + sums[1] + sums[2] + sums[3];
}

/* Contracts the pass's sums with all short modes but this one. */
static void find_products(ad_fit *f, int64_t mode) {
    const ad_model *model = &f->model;
    int64_t n_rows = model->shape[mode];
    memset(f->products, 0, (size_t)ad_model_size(model, mode) * sizeof(double));
    for (int64_t r = 0; r < model->rank; r++) {
        int64_t n_left = ad_model_template(model, r, 0, mode, f->left);
        int64_t n_right = ad_model_template(model, r, mode + 1, model->n_modes, f->right);
        const double *sums = f->passes.sums + r * f->passes.pass.tensor->stride;
        double *restrict column = f->right + n_right;
        memset(column, 0, (size_t)n_rows * sizeof(double));
        for (int64_t i = 0; i < n_left; i++, sums += n_rows * n_right) {
            double weight = f->left[i];
            if (n_right == 1)
                for (int64_t row = 0; row < n_rows; row++)
                    column[row] += weight * f->right[0] * sums[row];
            else
                for (int64_t row = 0; row < n_rows; row++)
                    column[row] += weight * dot(sums + row * n_right, f->right, n_right);
        }
        for (int64_t row = 0; row < n_rows; row++)
            f->products[ad_factor_index(model->rank, row, r)] = column[row];
    }
}

static void update_short_mode(ad_fit *f, int64_t mode) {
    ad_row_problem problem = pose(f, mode);
    find_products(f, mode);
    for (int64_t first = 0; first < ad_model_size(&f->model, mode);
         first += problem.rank * AD_BLOCK)
        f->passes.pass.tensor->kernels->solve(&problem, f->products + first,
                                              f->model.factors[mode] + first);
    update_gram(f, mode);
}

double ad_fit_pass(ad_fit *f) {
    const ad_model *model = &f->model;
    for (int64_t mode = 0; mode < model->n_modes; mode++)
        if (mode != model->long_mode) update_gram(f, mode);
    f->passes.pass.problem = pose(f, model->long_mode);
    f->passes.pass.n_imputations = f->n_sweeps == 1 ? FIRST_IMPUTATIONS : 1;
    double imputed = ad_passes_run(&f->passes, model, AD_SWEEP);
    update_gram(f, model->long_mode);
    return imputed;
}

/* One pass and the updates that follow from it. Returns the loss, from the Gram matrices. */
static double sweep(ad_fit *f) {
    ad_model *model = &f->model;
    const atomdec_tensor *tensor = f->passes.pass.tensor;
    f->n_sweeps++;
    double loss = 1 + f->pass(f);
    for (int round = 0; round < SHORT_ROUNDS; round++)
        for (int64_t mode = 0; mode < model->n_modes; mode++)
            if (mode != model->long_mode) update_short_mode(f, mode);

    ad_model_combine_grams(model, f->grams, -1, f->gram);
    for (int64_t i = 0; i < model->rank * model->rank; i++) loss += f->gram[i];
    for (int64_t r = 0; r < model->rank; r++) {
        ad_model_template(model, r, 0, model->n_modes, f->left);
        loss -= 2 * dot(f->left, f->passes.sums + r * tensor->stride, tensor->slice_size);
    }
    ad_model_normalise(model);
    return loss;
}

/* SplitMix64, in (0, 1]. */
static double draw(ad_fit *f) {
    uint64_t z = f->random += 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return (double)(((z ^ z >> 31) >> 11) + 1) * 0x1p-53;
}

/* A component that has gone to zero stays there. It gets new directions at no size, which leaves
 * the loss as it is. Peaked ones are the likeliest to find something that the others have missed.
 */
static bool revive(ad_fit *f) {
    ad_model *model = &f->model;
    bool revived = false;
    for (int64_t r = 0; r < model->rank && f->revivals_left > 0; r++) {
        if (ad_model_column_norm(model, model->long_mode, r) > 0) continue;
        for (int64_t mode = 0; mode < model->n_modes; mode++)
            for (int64_t row = 0; mode != model->long_mode && row < model->shape[mode]; row++)
                *ad_model_entry(model, mode, row, r) = pow(draw(f), 8);
        f->revivals_left--;
        revived = true;
    }
    if (revived) ad_model_normalise(model);
    return revived;
}

/* Only the short modes move: the sweep solves the long one anew. */
static void extrapolate(ad_fit *f, double momentum) {
    for (int64_t mode = 0; mode < f->model.n_modes; mode++) {
        double *factor = f->model.factors[mode];
        for (int64_t i = 0; mode != f->model.long_mode && i < ad_model_size(&f->model, mode); i++) {
            factor[i] += momentum * (factor[i] - f->before.factors[mode][i]);
            if (f->options.nonneg && factor[i] < 0) factor[i] = 0;
        }
    }
}

static void accept(ad_fit *f) {
    ad_model oldest = f->before;
    f->before = f->best;
    f->best = oldest;
    ad_model_copy(&f->best, &f->model);
    f->best_sweep = f->n_sweeps;
}

/* About the energy by which the short modes moved the model in the last accepted sweep. */
static double last_step(const ad_fit *f) {
    const ad_model *now = &f->best;
    double step = 0;
    for (int64_t r = 0; r < now->rank; r++) {
        double size = ad_model_column_norm(now, now->long_mode, r);
        for (int64_t mode = 0; mode < now->n_modes; mode++)
            for (int64_t row = 0; mode != now->long_mode && row < now->shape[mode]; row++)
                step += ad_square(size * (*ad_model_entry(now, mode, row, r) -
                                          *ad_model_entry(&f->before, mode, row, r)));
    }
    return step;
}

static atomdec_parafac_report iterate(ad_fit *f) {
    const double resolution = RESOLUTION[f->passes.pass.tensor->precision];
    atomdec_parafac_report report = {.loss = INFINITY};
    double momentum = FIRST_MOMENTUM, before_quiet = INFINITY;
    bool extrapolated = false;
    int n_quiet = 0;
    while (!report.converged && report.n_iter < f->options.max_iter &&
           ad_monitor_advance(&f->monitor, 0, 1)) {
        double loss = sweep(f);
        report.n_iter++;
        if (extrapolated && !(loss <= report.loss + resolution)) {
            ad_model_copy(&f->model, &f->best);
            momentum *= MOMENTUM_CUT;
            extrapolated = false;
            continue;
        }
        double allowed = f->options.tol * loss;
        bool quiet = before_quiet - loss <= fmax((n_quiet + 1) * allowed, resolution);
        n_quiet = quiet ? n_quiet + 1 : 0;
        if (!quiet) before_quiet = loss;
        report.loss = loss;
        accept(f);
        if (extrapolated) momentum = fmin(momentum * MOMENTUM_GROWTH, 1);
        bool revived = revive(f);
        report.converged =
            !revived && n_quiet >= MIN_QUIET &&
            (allowed > resolution || n_quiet >= MAX_QUIET || last_step(f) <= fmax(allowed, STILL));
        extrapolated = !revived && report.n_iter > 1;
        if (extrapolated) extrapolate(f, momentum);
    }
    report.loss = fmax(report.loss, 0);
    return report;
}

atomdec_status ad_fit_start(ad_fit *f, ad_pool *pool, const atomdec_tensor *tensor, int64_t rank,
                            const atomdec_parafac_options *options,
                            const atomdec_run_options *run) {
    *f = (ad_fit){.pass = ad_fit_pass};
    atomdec_parafac_defaults(&f->options, sizeof f->options);
    if (!ad_import_options(&f->options, sizeof f->options, options) || f->options.max_iter < 1 ||
        !(f->options.tol >= 0 && isfinite(f->options.tol)))
        return ATOMDEC_ERROR_OPTION;
    atomdec_status status =
        ad_passes_start(&f->passes, &f->model, pool, &f->monitor, tensor, rank, run);
    if (status != ATOMDEC_OK) return status;

    int64_t size = rank * rank, largest = 0;
    for (int64_t mode = 0; mode < tensor->n_modes; mode++)
        if (mode != tensor->long_mode) largest = ad_max(largest, ad_model_size(&f->model, mode));
    f->best = f->before = f->model;
    ad_model_allocate(&f->best, pool);
    ad_model_allocate(&f->before, pool);
    f->grams = AD_NEW(pool, double, tensor->n_modes * size);
    f->gram = AD_NEW(pool, double, size);
    f->inverse = AD_NEW(pool, double, size);
    f->work = AD_NEW(pool, double, size);
    f->products = AD_NEW(pool, double, largest);
    f->left = AD_NEW(pool, double, tensor->slice_size);
    f->right = AD_NEW(pool, double, 2 * tensor->slice_size);
    f->revivals_left = REVIVALS_A_COMPONENT * rank;
    f->random = f->options.seed;
    f->monitor.total = f->options.max_iter;
    return pool->failed ? ATOMDEC_ERROR_MEMORY : ATOMDEC_OK;
}

atomdec_status ad_fit_run(ad_fit *f, double *const *factors, atomdec_parafac_report *report) {
    const atomdec_tensor *tensor = f->passes.pass.tensor;
    atomdec_status status = ad_model_load(&f->model, (const double *const *)factors, tensor->scale);
    if (status != ATOMDEC_OK) return status;
    *report = iterate(f);
    if (atomdec_tensor_energy(tensor) == 0) report->loss = 0;
    status = ad_monitor_status(&f->monitor);
    for (int64_t mode = 0; status == ATOMDEC_OK && mode < tensor->n_modes; mode++)
        ad_model_export(&f->best, mode, factors[mode],
                        mode == tensor->long_mode ? tensor->scale : 1);
    return status;
}

atomdec_status atomdec_parafac_fit(atomdec_tensor *tensor, int64_t rank, double *const *factors,
                                   const atomdec_parafac_options *options,
                                   atomdec_parafac_report *report, const atomdec_run_options *run) {
    if (!factors || !report) return ATOMDEC_ERROR_NULL;
    ad_fit f;
    ad_pool pool = {0};
    atomdec_status status = ad_fit_start(&f, &pool, tensor, rank, options, run);
    if (status == ATOMDEC_OK) status = ad_fit_run(&f, factors, report);
    ad_pool_free(&pool);
    return status;
}
