/* The passes over one block of slices. The lanes are consecutive entries of a slice. */
#include "parafac/parafac.h"
#include "runtime/simd.h"

/* The tile of a product that stays in registers. */
enum { COMPONENTS = 4, TILE = AD_VECTOR_BYTES == 64 ? 4 : 2 };

AD_INLINE real *block_of(const atomdec_tensor *tensor, int64_t block) {
    return (real *)tensor->slices + block * AD_BLOCK * tensor->stride;
}

static void copy_block(const atomdec_tensor *tensor, const real *data, int64_t block) {
    const int64_t first = block * AD_BLOCK, count = ad_min(AD_BLOCK, tensor->n_slices - first);
    const int64_t n_inner = tensor->n_inner, n_outer = tensor->slice_size / n_inner;
    const int64_t gap = tensor->n_slices * n_inner, stride = tensor->stride;
    real *slices = block_of(tensor, block);
    data += first * n_inner;
    int64_t outer = 0;
    for (; n_inner == 1 && count == AD_BLOCK && outer + LANES <= n_outer; outer += LANES)
        for (int64_t t = 0; t < AD_BLOCK; t += LANES) {
            vec tile[LANES];
            for (int i = 0; i < LANES; i++) tile[i] = load(data + (outer + i) * gap + t);
            transpose(tile);
            for (int i = 0; i < LANES; i++) store(slices + (t + i) * stride + outer, tile[i]);
        }
    for (; outer < n_outer; outer++)
        for (int64_t t = 0; t < count; t++)
            for (int64_t i = 0; i < n_inner; i++)
                slices[t * stride + outer * n_inner + i] = data[outer * gap + t * n_inner + i];
}

/* In double, because the squares of small float32 values underflow. */
static double sum_squares(const real *x, int64_t n) {
    double sums[AD_SLICE_PAD] = {0}, total = 0;
    for (int64_t i = 0; i < n; i += AD_SLICE_PAD) {
        NO_UNROLL
        for (int j = 0; j < AD_SLICE_PAD; j++) sums[j] += (double)x[i + j] * (double)x[i + j];
    }
    for (int j = 0; j < AD_SLICE_PAD; j++) total += sums[j];
    return total;
}

static void mark_missing(atomdec_tensor *tensor, const uint8_t *mask, int64_t block) {
    const int64_t n_inner = tensor->n_inner, n_outer = tensor->slice_size / n_inner;
    const int64_t first = block * AD_BLOCK, end = ad_min(first + AD_BLOCK, tensor->n_slices);
    for (int64_t outer = 0; outer < n_outer; outer++)
        for (int64_t t = first; t < end; t++)
            for (int64_t i = 0; i < n_inner; i++) {
                int64_t entry = t * tensor->stride + outer * n_inner + i;
                real *value = (real *)tensor->slices + entry;
                if (!isnan(*value) && (!mask || mask[(outer * tensor->n_slices + t) * n_inner + i]))
                    continue;
                *value = 0;
                tensor->missing[entry / 16] |= (uint16_t)(1u << entry % 16);
                tensor->n_missing[block]++;
            }
}

static bool pack(atomdec_tensor *tensor, const void *data, const uint8_t *mask, int64_t block) {
    copy_block(tensor, data, block);
    double energy = sum_squares(block_of(tensor, block), AD_BLOCK * tensor->stride);
    if (mask || !isfinite(energy)) {
        mark_missing(tensor, mask, block);
        energy = sum_squares(block_of(tensor, block), AD_BLOCK * tensor->stride);
    }
    tensor->energies[block] = energy;
    return isfinite(energy);
}

/* Coordinate descent (HALS) on all the rows at once. */
static void solve_non_negative(const ad_row_problem *problem, const double *restrict products,
                               double *restrict rows) {
    const int64_t rank = problem->rank;
    for (int64_t round = 0; round < problem->max_rounds; round++) {
        double excess[AD_BLOCK] = {0}, worst = 0;
        for (int64_t r = 0; r < rank; r++) {
            const double *gram = problem->gram + r * rank, step = gram[r] > 0 ? 1 / gram[r] : 0;
            const double allowance = ad_square(problem->tolerance);
            double slope[AD_BLOCK], *row = rows + r * AD_BLOCK;
            memcpy(slope, products + r * AD_BLOCK, sizeof slope);
            for (int64_t q = 0; q < rank; q++) {
                NO_UNROLL
                for (int i = 0; i < AD_BLOCK; i++) slope[i] -= gram[q] * rows[q * AD_BLOCK + i];
            }
            NO_UNROLL
            for (int i = 0; i < AD_BLOCK; i++) {
                double value = row[i] + step * slope[i];
                value = value > 0 ? value : 0;
                excess[i] += gram[r] * (ad_square(value - row[i]) - allowance * value * value);
                row[i] = value;
            }
        }
        for (int i = 0; i < AD_BLOCK; i++) worst = excess[i] > worst ? excess[i] : worst;
        if (worst == 0) return;
    }
}

/* A Newton step from where the rows are, so that the ridge leaves no bias. */
static void solve_free(const ad_row_problem *problem, double *restrict products,
                       double *restrict rows) {
    const int64_t rank = problem->rank;
    for (int64_t i = 0; i < rank * rank; i++)
        for (int j = 0; j < AD_BLOCK; j++)
            products[i / rank * AD_BLOCK + j] -= problem->gram[i] * rows[i % rank * AD_BLOCK + j];
    for (int64_t i = 0; i < rank * rank; i++)
        for (int j = 0; j < AD_BLOCK; j++)
            rows[i / rank * AD_BLOCK + j] +=
                problem->inverse[i] * products[i % rank * AD_BLOCK + j];
}

static void solve(const ad_row_problem *problem, double *products, double *rows) {
    if (problem->inverse)
        solve_free(problem, products, rows);
    else
        solve_non_negative(problem, products, rows);
}

/* products[r][t] = gain * <template r, slice t>, for a few components and TILE slices. */
AD_INLINE void correlate_tile(const vec *templates, const vec *slices, int64_t width, double gain,
                              double *products, const int n_components) {
    vec sums[COMPONENTS][TILE] = {0};
    for (int64_t i = 0; i < width; i++) {
        UNROLL
        for (int r = 0; r < n_components; r++) {
            UNROLL
            for (int t = 0; t < TILE; t++)
                sums[r][t] += templates[r * width + i] * slices[t * width + i];
        }
    }
    UNROLL
    for (int r = 0; r < n_components; r++) {
        UNROLL
        for (int t = 0; t < TILE; t++) products[r * AD_BLOCK + t] = gain * vec_sum(sums[r][t]);
    }
}

static void correlate_block(const ad_pass *pass, int64_t block, double *products) {
    const int64_t width = pass->tensor->stride / LANES, rank = pass->problem.rank;
    const double gain = 1 / pass->tensor->scale;
    for (int64_t t = 0; t < AD_BLOCK; t += TILE)
        for (int64_t r = 0; r < rank; r += COMPONENTS) {
            const vec *templates = (const vec *)pass->templates + r * width;
            const vec *slices = (vec *)block_of(pass->tensor, block) + t * width;
            double *out = products + r * AD_BLOCK + t;
            switch (rank - r) {
            case 1: correlate_tile(templates, slices, width, gain, out, 1); break;
            case 2: correlate_tile(templates, slices, width, gain, out, 2); break;
            case 3: correlate_tile(templates, slices, width, gain, out, 3); break;
            default: correlate_tile(templates, slices, width, gain, out, 4); break;
            }
        }
}

/* sums[r] += sum over t of weights[r][t] * slice t. With `ahead`, the next block is fetched from
 * memory meanwhile, since this one is in cache. */
AD_INLINE void add_tile(const real *weights, const vec *slices, int64_t width, vec *sums,
                        bool ahead, const int n_components) {
    for (int64_t i = 0; i < width; i++) {
        vec even[COMPONENTS] = {0}, odd[COMPONENTS] = {0};
        UNROLL
        for (int t = 0; t < AD_BLOCK; t += 2) {
            if (ahead) __builtin_prefetch(slices + AD_BLOCK * (width + i) + t, 0, 2);
            if (ahead) __builtin_prefetch(slices + AD_BLOCK * (width + i) + t + 1, 0, 2);
            UNROLL
            for (int r = 0; r < n_components; r++) {
                even[r] += weights[r * AD_BLOCK + t] * slices[t * width + i];
                odd[r] += weights[r * AD_BLOCK + t + 1] * slices[(t + 1) * width + i];
            }
        }
        UNROLL
        for (int r = 0; r < n_components; r++) sums[r * width + i] += even[r] + odd[r];
    }
}

static const real *weigh(const ad_pass *pass, int64_t block, const ad_block_scratch *scratch) {
    const int64_t size = pass->problem.rank * AD_BLOCK;
    real *weights = scratch->weights;
    for (int64_t i = 0; i < size; i++) weights[i] = (real)pass->scores[block * size + i];
    return weights;
}

static void project(const ad_pass *pass, int64_t block, const ad_block_scratch *scratch,
                    void *out) {
    const int64_t width = pass->tensor->stride / LANES, rank = pass->problem.rank;
    const real *weights = weigh(pass, block, scratch);
    const vec *slices = (vec *)block_of(pass->tensor, block);
    for (int64_t r = 0; r < rank; r += COMPONENTS, weights += COMPONENTS * AD_BLOCK) {
        vec *sums = (vec *)out + r * width;
        bool ahead = r == 0 && block + 1 < pass->tensor->n_blocks;
        switch (rank - r) {
        case 1: add_tile(weights, slices, width, sums, ahead, 1); break;
        case 2: add_tile(weights, slices, width, sums, ahead, 2); break;
        case 3: add_tile(weights, slices, width, sums, ahead, 3); break;
        default: add_tile(weights, slices, width, sums, ahead, 4); break;
        }
    }
}

AD_INLINE vec model_at(const ad_pass *pass, const real *weights, int64_t t, int64_t i) {
    const int64_t width = pass->tensor->stride / LANES;
    vec model = {0};
    for (int64_t r = 0; r < pass->problem.rank; r++)
        model += weights[r * AD_BLOCK + t] * ((const vec *)pass->templates)[r * width + i];
    return model;
}

/* Puts the model in the missing entries, and returns their energy over the tensor's. */
static double impute(const ad_pass *pass, int64_t block, const ad_block_scratch *scratch) {
    const atomdec_tensor *tensor = pass->tensor;
    const real *weights = weigh(pass, block, scratch), scale = (real)tensor->scale;
    const int64_t width = tensor->stride / LANES;
    double energy = 0;
    for (int64_t t = 0; t < AD_BLOCK; t++) {
        const uint16_t *missing = tensor->missing + (block * AD_BLOCK + t) * (tensor->stride / 16);
        vec *slice = (vec *)block_of(tensor, block) + t * width, squares = {0};
        for (int64_t i = 0; i < width; i++) {
            integer bits = missing[i * LANES / 16] >> (i * LANES % 16) & ((1 << LANES) - 1);
            if (!bits) continue;
            ivec lost = lanes_of_bits(bits);
            vec model = choose(lost, model_at(pass, weights, t, i), splat(0));
            slice[i] = choose(lost, scale * model, slice[i]);
            squares += model * model;
        }
        energy += vec_sum(squares);
    }
    return energy;
}

static double sweep(const ad_pass *pass, int64_t block, const ad_block_scratch *scratch,
                    void *sums) {
    const bool complete = pass->tensor->n_missing[block] == 0;
    for (int64_t i = 0; i < (complete ? 1 : pass->n_imputations); i++) {
        if (!complete) impute(pass, block, scratch);
        correlate_block(pass, block, scratch->products);
        solve(&pass->problem, scratch->products,
              pass->scores + block * pass->problem.rank * AD_BLOCK);
    }
    double imputed = complete ? 0 : impute(pass, block, scratch);
    project(pass, block, scratch, sums);
    return imputed;
}

static void compare(const ad_pass *pass, int64_t block, const ad_block_scratch *scratch,
                    void *by_entry, double *by_slice) {
    if (pass->tensor->n_missing[block]) impute(pass, block, scratch);
    const real *weights = weigh(pass, block, scratch), gain = (real)(1 / pass->tensor->scale);
    const int64_t width = pass->tensor->stride / LANES, rank = pass->problem.rank;
    const vec *templates = pass->templates;
    for (int64_t first = 0; first < AD_BLOCK; first += TILE) {
        const vec *slices = (vec *)block_of(pass->tensor, block) + first * width;
        vec squares[TILE] = {0};
        for (int64_t i = 0; i < width; i++) {
            vec errors[TILE], total = {0};
            UNROLL
            for (int t = 0; t < TILE; t++) errors[t] = gain * slices[t * width + i];
            for (int64_t r = 0; r < rank; r++) {
                UNROLL
                for (int t = 0; t < TILE; t++)
                    errors[t] -= weights[r * AD_BLOCK + first + t] * templates[r * width + i];
            }
            UNROLL
            for (int t = 0; t < TILE; t++) {
                squares[t] += errors[t] * errors[t];
                total += errors[t] * errors[t];
            }
            ((vec *)by_entry)[i] += total;
        }
        for (int t = 0; t < TILE; t++) by_slice[first + t] = vec_sum(squares[t]);
    }
}

static void correlate(const void *data, int64_t n_rows, int64_t n_columns, int64_t count,
                      const double *templates, int64_t rank, void *products) {
    for (int64_t p = 0; p < n_rows; p++)
        for (int64_t r = 0; r < rank; r++) {
            const real *restrict row = (const real *)data + p * n_columns;
            const real weight = (real)templates[r * n_rows + p];
            real *restrict out = (real *)products + r * count;
            for (int64_t t = 0; t < count; t++) out[t] += weight * row[t];
        }
}

const ad_parafac_kernels AD_KERNEL(ad_parafac) = {pack, sweep, project, compare, solve, correlate};
