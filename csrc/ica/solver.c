#include "ica/solver.h"

#include "ica/ica.h"

enum { MEMORY = 10, MAX_HALVINGS = 10 };

/* The preconditioner changes slowly, and costs infomax a third of a step. */
enum { CURVATURE_PERIOD = 3 };

/* Near the optimum, rounding can hide a gain this large. A smaller gradient then shows the
 * progress. */
static const double LOSS_RESOLUTION = 1e-8;

typedef struct {
    double *unmixing, *gradient, *curvature, loss;
    bool has_curvature;
} point;

typedef struct {
    double *step, *change, rho;
} update;

typedef struct {
    ad_work *w;
    const ad_unmixing_cost *cost;
    int64_t n, size, n_updates;
    point at, tried;
    update updates[MEMORY + 1]; /* the oldest first; after the last comes the one being made */
    double *same, *swapped;     /* the preconditioner takes G to same G + swapped G' */
    double *spare;
} solver;

static void add_scaled(double *out, const double *in, double factor, int64_t n) {
    for (int64_t i = 0; i < n; i++) out[i] += factor * in[i];
}

static double largest(const double *values, int64_t n) {
    double top = 0;
    for (int64_t i = 0; i < n; i++) top = fabs(values[i]) > top ? fabs(values[i]) : top;
    return top;
}

static void measure(solver *s, point *p, bool with_curvature) {
    p->has_curvature = with_curvature;
    ad_require(s->w, s->cost->measure(s->cost->context, p->unmixing, &p->loss, p->gradient,
                                      with_curvature ? p->curvature : NULL));
    memcpy(s->spare, p->unmixing, (size_t)s->size * sizeof(double));
    p->loss -= s->w->dense->log_determinant(s->spare, s->n);
    for (int64_t i = 0; i < s->size; i += s->n + 1) p->gradient[i] -= 1;
}

static void invert_blocks(solver *s) {
    const double *h = s->at.curvature, least = s->cost->min_eigenvalue;
    for (int64_t i = 0, n = s->n; i < n; i++) {
        for (int64_t j = 0; j < i; j++) {
            const double a = h[i * n + j], b = h[j * n + i];
            const double lift = fmax(least - (a + b - sqrt(ad_square(a - b) + 4)) / 2, 0);
            const double scale = 1 / ((a + lift) * (b + lift) - 1);
            s->swapped[i * n + j] = s->swapped[j * n + i] = -scale;
            s->same[i * n + j] = (b + lift) * scale, s->same[j * n + i] = (a + lift) * scale;
        }
        s->same[i * n + i] = 1 / fmax(1 + h[i * n + i], least);
    }
}

static void find_direction(solver *s, double *direction) {
    double weights[MEMORY], *rest = s->spare;
    for (int64_t i = 0; i < s->size; i++) rest[i] = -s->at.gradient[i];
    for (int64_t u = s->n_updates - 1; u >= 0; u--) {
        weights[u] = s->updates[u].rho * ad_dot(s->w, s->updates[u].step, rest, s->size);
        add_scaled(rest, s->updates[u].change, -weights[u], s->size);
    }
    for (int64_t i = 0, n = s->n; i < n; i++)
        for (int64_t j = 0; j < n; j++)
            direction[i * n + j] =
                s->same[i * n + j] * rest[i * n + j] + s->swapped[i * n + j] * rest[j * n + i];
    for (int64_t u = 0; u < s->n_updates; u++) {
        const double back =
            s->updates[u].rho * ad_dot(s->w, s->updates[u].change, direction, s->size);
        add_scaled(direction, s->updates[u].step, weights[u] - back, s->size);
    }
}

/* Shortens the step until s->tried is better than s->at. */
static bool search_line(solver *s, double *step, bool with_curvature) {
    const int64_t n = s->n;
    const double steepness = ad_dot(s->w, s->at.gradient, s->at.gradient, s->size);
    double share = 1 / fmax(1, 2 * largest(step, s->size));
    for (int halving = 0; halving < MAX_HALVINGS; halving++, share = 0.5) {
        for (int64_t i = 0; i < s->size; i++) step[i] *= share;
        memcpy(s->tried.unmixing, s->at.unmixing, (size_t)s->size * sizeof(double));
        ad_add_product(s->w, ATOMDEC_FLOAT64,
                       (ad_product){ad_plain(step, n), ad_plain(s->at.unmixing, n), n, n, n,
                                    s->tried.unmixing});
        measure(s, &s->tried, with_curvature);
        const bool flatter =
            ad_dot(s->w, s->tried.gradient, s->tried.gradient, s->size) < steepness;
        if (s->tried.loss < s->at.loss + flatter * LOSS_RESOLUTION) return true;
    }
    return false;
}

static void accept(solver *s) {
    update *next = &s->updates[s->n_updates];
    for (int64_t i = 0; i < s->size; i++)
        next->change[i] = s->tried.gradient[i] - s->at.gradient[i];
    const double bend = ad_dot(s->w, next->step, next->change, s->size);
    if (bend > 0) next->rho = 1 / bend, s->n_updates++;
    if (s->n_updates > MEMORY) {
        const update oldest = s->updates[0];
        memmove(s->updates, s->updates + 1, MEMORY * sizeof oldest);
        s->updates[s->n_updates = MEMORY] = oldest;
    }
    const point left = s->at;
    s->at = s->tried, s->tried = left;
}

static void start_afresh(solver *s) {
    measure(s, &s->at, true);
    s->n_updates = 0;
}

void ad_minimise(ad_work *w, const ad_unmixing_cost *cost, ad_descent *d) {
    void *mark = ad_mark(w);
    const int64_t size = cost->n * cost->n;
    solver s = {.w = w, .cost = cost, .n = cost->n, .size = size};
    double *next = AD_TAKE(w, double, (9 + 2 * (MEMORY + 1)) * size);
    s.at = (point){next, next + size, next + 2 * size, 0, false}, next += 3 * size;
    s.tried = (point){next, next + size, next + 2 * size, 0, false}, next += 3 * size;
    s.same = next, s.swapped = next + size, s.spare = next + 2 * size, next += 3 * size;
    for (int u = 0; u <= MEMORY; u++, next += 2 * size)
        s.updates[u] = (update){next, next + size, 0};

    memcpy(s.at.unmixing, d->unmixing, (size_t)size * sizeof(double));
    start_afresh(&s);
    for (d->n_steps = 0;;) {
        if (cost->adapt && cost->adapt(cost->context, d->n_steps, largest(s.at.gradient, size)))
            start_afresh(&s);
        d->gradient_norm = largest(s.at.gradient, size);
        if (d->gradient_norm <= d->tolerance || d->n_steps == d->max_steps) break;
        if (s.at.has_curvature) invert_blocks(&s);
        double *step = s.updates[s.n_updates].step;
        find_direction(&s, step);
        if (search_line(&s, step, ++d->n_steps % CURVATURE_PERIOD == 0))
            accept(&s);
        else if (s.n_updates)
            start_afresh(&s);
        else
            break;
    }
    memcpy(d->unmixing, s.at.unmixing, (size_t)size * sizeof(double));
    ad_release(w, mark);
}

typedef struct {
    ad_work *w;
    const double *covariances, *weights;
    int64_t count, n;
    double *variances, *sums;
} tiles;

static atomdec_status measure_tiles(void *context, const double *unmixing, double *cost,
                                    double *gradient, double *curvature) {
    const tiles *t = context;
    const int64_t n = t->n;
    ad_require(t->w, ad_jointdiag_sums(t->covariances, t->weights, t->count, n, unmixing,
                                       t->variances, t->sums, &t->w->inner));
    *cost = 0;
    for (int64_t k = 0; k < t->count; k++)
        for (int64_t i = 0; i < n; i++) *cost += t->weights[k] * log(t->variances[k * n + i]) / 2;
    memset(gradient, 0, (size_t)(n * n) * sizeof(double));
    ad_add_product(
        t->w, ATOMDEC_FLOAT64,
        (ad_product){ad_transposed(t->sums, n), ad_transposed(unmixing, n), n, n, n, gradient});
    if (!curvature) return ATOMDEC_OK;
    void *mark = ad_mark(t->w);
    double *inverses = AD_TAKE(t->w, double, t->count *n);
    for (int64_t k = 0; k < t->count; k++)
        for (int64_t i = k * n; i < (k + 1) * n; i++) inverses[i] = t->weights[k] / t->variances[i];
    memset(curvature, 0, (size_t)(n * n) * sizeof(double));
    ad_add_product(t->w, ATOMDEC_FLOAT64,
                   (ad_product){ad_transposed(inverses, n), ad_plain(t->variances, n), n, t->count,
                                n, curvature});
    ad_release(t->w, mark);
    return ATOMDEC_OK;
}

void ad_diagonalise_jointly(ad_work *w, const double *covariances, const double *weights,
                            int64_t count, int64_t n, ad_descent *descent) {
    void *mark = ad_mark(w);
    tiles t = {
        w, covariances, weights, count, n, AD_TAKE(w, double, count *n), AD_TAKE(w, double, n *n)};
    ad_minimise(w, &(ad_unmixing_cost){n, 1e-4, measure_tiles, NULL, &t}, descent);
    ad_release(w, mark);
}
