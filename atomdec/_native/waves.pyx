"""The steps of the evoked fit. `rows`, `means` and `model` are the classes of methods/responses."""

from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

import numpy as np

from .libatomdec cimport address, check, precision_of, run_options

HUM_HALF_WIDTH, RIDGE, CONTRAST_SHARE = AD_HUM_HALF_WIDTH, AD_RIDGE, AD_CONTRAST_SHARE
MOST_IMAGE_LINES = AD_MOST_IMAGE_LINES


# What any step takes and gives.
cdef struct Arguments:
    int64_t n_times, count
    uint64_t seed
    const int64_t *events
    void *given
    void *out
    ad_trials trials
    ad_design design
    ad_noise noise
    ad_trial_rows rows
    ad_selection_task task
    ad_selected blind, selected
    ad_single_trials single


cdef object copied(const void *source, tuple shape, dtype=np.float64):
    array = np.empty(shape, dtype)
    if array.size:
        memcpy(address(array), source, array.nbytes)
    return array


cdef ad_bounds as_bounds(bounds) except *:
    cdef ad_bounds own
    ends = np.array([bounds.low, bounds.high], np.float64)
    own.low, own.high = (<ad_shape *>address(ends))[0], (<ad_shape *>address(ends))[1]
    own.min_omega, own.max_omega = bounds.min_omega, bounds.max_omega
    return own


cdef tuple model_fields(const ad_waves *m):
    return (
        copied(m.shapes, (m.n_atoms, 5)),
        copied(m.responses, (m.n_atoms,), np.int64),
        copied(m.maps, (m.n_responses,), np.int64),
        copied(m.patterns, (m.n_responses, m.n_conditions)),
        copied(m.from_contrast, (m.n_responses,), np.bool_),
        copied(m.loadings, (m.n_rows, m.n_maps)),
        m.explained,
    )


cdef tuple selected_fields(const ad_selected *s):
    cdef const ad_means *m = &s.means
    shape = m.n_conditions, m.n_rows, m.n_bins
    means = dict(
        spectra=copied(m.spectra, shape),
        shift_terms=copied(m.shift_terms, shape),
        precision=copied(m.precision, shape[1:]),
        shares=copied(m.shares, shape[:1]),
        n_trials=m.n_trials,
    )
    return means, model_fields(&s.model), copied(s.p_values, (s.model.n_atoms,))


cdef class Call:
    """Holds the arrays that the arguments point to, and the memory of the results."""

    cdef Arguments a
    cdef ad_pool results
    cdef list held

    def __cinit__(self):
        self.held = []

    def __dealloc__(self):
        ad_pool_free(&self.results)

    cdef void *hold(self, array, dtype=np.float64) except? NULL:
        self.held.append(np.require(array, dtype, "CA"))
        return address(self.held[len(self.held) - 1])

    cdef int set_trials(self, data, double sfreq) except -1:
        data = np.require(data, data.dtype.newbyteorder("="), "A")
        self.held.append(data)
        cdef ad_trials *t = &self.a.trials
        t.data = <void *><size_t>data.__array_interface__["data"][0]
        t.precision, t.sfreq = precision_of(data), sfreq
        t.n_trials, t.n_channels, t.n_times = data.shape
        t.steps = [step // data.itemsize for step in data.strides]
        self.a.n_times = t.n_times
        return 0

    cdef int set_rows(self, rows) except -1:
        """The steps change the spectra in place, and new arrays of the weights and the centre."""
        cdef ad_trial_rows *r = &self.a.rows
        rows.weights = np.array(rows.weights, np.float32, order="C")
        rows.centre = np.array(rows.centre, np.float64, order="C")
        r.n_trials, r.n_rows, r.n_bins = rows.spectra.shape
        r.n_conditions, r.is_white = len(rows.centre), rows.is_white
        r.spectra, r.weights = <float *>address(rows.spectra), <float *>address(rows.weights)
        r.centre = <double *>address(rows.centre)
        r.labels = <int64_t *>self.hold(rows.labels, np.int64)
        r.used = <flag *>self.hold(rows.used, np.bool_)
        r.floor = <double *>self.hold(rows.floor)
        return 0

    cdef int set_fit(self, means, model) except -1:
        cdef ad_means *own = &self.a.selected.means
        own.n_conditions, own.n_rows, own.n_bins = means.spectra.shape
        own.n_times = self.a.n_times = means.n_times
        own.spectra = <double *>self.hold(means.spectra)
        own.precision = <double *>self.hold(means.precision)
        own.sizes, own.shares = <double *>self.hold(means.sizes), <double *>self.hold(means.shares)
        own.bounds = as_bounds(means.bounds)
        cdef ad_waves *m = &self.a.selected.model
        m.n_atoms, m.explained = len(model.shapes), model.explained
        m.n_responses, m.n_conditions = model.patterns.shape
        m.n_rows, m.n_maps = model.loadings.shape
        m.shapes = <ad_shape *>self.hold(model.shapes)
        m.responses = <int64_t *>self.hold(model.responses, np.int64)
        m.maps = <int64_t *>self.hold(model.maps, np.int64)
        m.patterns = <double *>self.hold(model.patterns)
        m.from_contrast = <flag *>self.hold(model.from_contrast, np.bool_)
        m.loadings = <double *>self.hold(model.loadings)
        return 0

    cdef int run(
        self, void (*steps)(ad_work *, void *) noexcept nogil, int64_t n_threads, report=None
    ) except -1:
        state = [report]
        cdef atomdec_run_options options = run_options(n_threads, state)
        cdef atomdec_status status
        with nogil:
            status = ad_run(steps, &self.a, &self.results, &options)
        return check(status, state)


# ---- The trials ----


cdef void overlap_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    a.design.overlap = ad_measure_overlap(w, &a.trials)


def measure_overlap(trials):
    cdef Call call = Call()
    call.set_trials(trials, 1)
    call.run(overlap_steps, 1)
    return call.a.design.overlap


def block_length(int64_t n_trials, double overlap):
    return ad_block_length(n_trials, overlap)


cdef void design_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    a.design = ad_plan_design(w, &a.trials, a.events, a.count, a.seed)


def plan_design(trials, events, int64_t n_patterns, seed):
    cdef Call call = Call()
    call.set_trials(trials, 1)
    call.a.events = <int64_t *>call.hold(events, np.int64)
    call.a.count, call.a.seed = n_patterns, seed % (1 << 64)
    call.run(design_steps, 1)
    cdef ad_design *d = &call.a.design
    return (
        copied(d.is_condition, (d.n_events,), np.bool_),
        copied(d.labels, (len(trials),), np.int64),
        d.overlap,
        d.block_length,
        copied(d.signs, (d.n_flips, d.n_blocks), np.float32),
    )


# ---- The noise ----


cdef void find_hum_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    a.noise.hum = ad_find_hum(w, &a.trials)


def find_hum(trials, double sfreq):
    cdef Call call = Call()
    call.set_trials(trials, sfreq)
    call.run(find_hum_steps, 1)
    return copied(call.a.noise.hum.lines, (call.a.noise.hum.n_lines,))


cdef void hum_model_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    ad_model_hum(w, &a.noise.hum, a.n_times, a.trials.sfreq)


def hum_model(lines, int64_t n_times, double sfreq):
    if len(lines) > AD_MOST_LINES:
        raise ValueError(f"hum has at most {AD_MOST_LINES} lines, got {len(lines)}")
    cdef Call call = Call()
    cdef ad_hum *hum = &call.a.noise.hum
    hum.n_lines, call.a.n_times, call.a.trials.sfreq = len(lines), n_times, sfreq
    for index, line in enumerate(lines):
        hum.lines[index] = line
    call.run(hum_model_steps, 1)
    shape = AD_WAVES_PER_LINE * hum.n_lines, n_times
    return copied(hum.filters, shape).T, copied(hum.waves, shape)


cdef void noise_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    ad_plan_dct(w, a.n_times, a.rows.n_bins)
    ad_fit_noise(w, &a.trials, &a.noise, &a.rows)


def fit_noise(trials, double sfreq, int64_t n_bins, known, int64_t n_threads):
    cdef Call call = Call()
    cdef ad_noise *noise = &call.a.noise
    cdef ad_trial_rows *rows = &call.a.rows
    call.set_trials(trials, sfreq)
    n_trials, n_channels = trials.shape[0], trials.shape[1]
    spectra = np.empty(n_trials * n_channels * n_bins, np.float32)
    rows.spectra, rows.n_bins = <float *>address(spectra), n_bins
    rows.n_conditions, rows.labels = 1, <int64_t *>call.hold(np.zeros(n_trials), np.int64)
    if known is not None:
        noise.n_rows = len(known[0])
        noise.unmixing, noise.mixing = <double *>call.hold(known[0]), <double *>call.hold(known[1])
    call.run(noise_steps, n_threads)
    n_rows = noise.n_rows
    return dict(
        unmixing=copied(noise.unmixing, (n_rows, n_channels)),
        mixing=copied(noise.mixing, (n_channels, n_rows)),
        spreads=copied(noise.spreads, (n_channels,)),
        hum=copied(noise.hum.lines, (noise.hum.n_lines,)),
        spectra=spectra[: n_trials * n_rows * n_bins].reshape(n_trials, n_rows, n_bins),
        weights=copied(rows.weights, (n_trials, n_rows), np.float32),
        used=copied(rows.used, (n_bins,), np.bool_),
        floor=copied(rows.floor, (n_rows, 1)),
    )


cdef void variance_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    cdef double *variance = ad_sum_variance(w, &a.rows, <float *>a.given)
    memcpy(a.out, variance, a.rows.n_rows * a.rows.n_bins * sizeof(double))


def sum_variance(rows, weights):
    cdef Call call = Call()
    call.set_rows(rows)
    variance = np.empty(rows.spectra.shape[1:])
    call.a.given, call.a.out = call.hold(weights, np.float32), address(variance)
    call.run(variance_steps, 1)
    return variance


cdef void weights_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    ad_robust_weights(w, &a.rows, <float *>a.out)


def robust_weights(rows):
    cdef Call call = Call()
    call.set_rows(rows)
    weights = np.empty_like(rows.weights)
    call.a.out = address(weights)
    call.run(weights_steps, 1)
    return weights


# ---- The atoms ----


def bounds_of(int64_t n_times, int64_t first, int64_t last, double min_omega, double max_omega):
    cdef ad_bounds bounds = ad_bounds_of(n_times, first, last, min_omega, max_omega)
    return copied(&bounds.low, (5,)).tolist(), copied(&bounds.high, (5,)).tolist()


def sharpened(shapes, jitters):
    sharp = np.array(shapes, np.float64, order="C")
    cdef ad_shape *first = <ad_shape *>address(sharp)
    for index, jitter in enumerate(np.broadcast_to(jitters, len(sharp))):
        first[index] = ad_sharpened(first[index], jitter)
    return sharp


cdef void select_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    ad_plan_dct(w, a.n_times, a.rows.n_bins)
    ad_select_waves(w, &a.task, &a.blind, &a.selected)


def select(
    rows, sizes, int64_t n_times, bounds, design, options, double share, int64_t n_threads, report
):
    cdef Call call = Call()
    cdef ad_selection_task *task = &call.a.task
    call.set_rows(rows)
    call.a.n_times, task.rows, task.bounds = n_times, &call.a.rows, as_bounds(bounds)
    task.sizes, task.signs = <double *>call.hold(sizes), <float *>call.hold(design.signs, "f4")
    task.block_length, task.n_flips = design.block_length, len(design.signs)
    task.alpha, task.share = options.alpha, share
    task.min_atoms = min(options.min_atoms, 1 << 62)
    task.max_atoms = min(options.max_atoms, 1 << 62)
    call.run(select_steps, n_threads, report)
    return selected_fields(&call.a.blind), selected_fields(&call.a.selected)


cdef void order_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    ad_plan_dct(w, a.n_times, a.selected.means.n_bins)
    if a.count:
        ad_keep_clearest(w, &a.selected, a.count, <int64_t *>a.out)
    else:
        ad_order_atoms(w, &a.selected, <int64_t *>a.out)


cdef Call ordered(means, model, p_values, int64_t count, places):
    cdef Call call = Call()
    call.set_fit(means, model)
    call.a.selected.p_values = <double *>call.hold(p_values)
    call.a.count, call.a.out = count, address(places)
    call.run(order_steps, 1)
    return call


def order_atoms(means, model, p_values):
    order = np.empty(len(p_values), np.int64)
    ordered(means, model, p_values, 0, order)
    return order


def keep_clearest(means, model, p_values, int64_t count):
    places = np.empty(count, np.int64)
    cdef Call call = ordered(means, model, p_values, count, places)
    return model_fields(&call.a.selected.model), places


cdef void shrink_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    ad_plan_dct(w, a.n_times, a.selected.means.n_bins)
    a.selected.model = ad_shrink_maps(w, &a.selected.means, &a.selected.model, <double *>a.given)


def shrink_maps(means, model, levels):
    cdef Call call = Call()
    call.set_fit(means, model)
    call.a.given = call.hold(levels)
    call.run(shrink_steps, 1)
    return model_fields(&call.a.selected.model)


cdef void measure_steps(ad_work *w, void *arguments) noexcept nogil:
    cdef Arguments *a = <Arguments *>arguments
    ad_plan_dct(w, a.n_times, a.rows.n_bins)
    a.single = ad_measure_trials(
        w, &a.rows, a.selected.means.precision, &a.selected.model, a.events, a.count)


def measure_trials(rows, means, model, events, int64_t n_threads):
    cdef Call call = Call()
    call.set_rows(rows)
    call.set_fit(means, model)
    call.a.events, call.a.count = <int64_t *>call.hold(events, np.int64), events.max() + 1
    call.run(measure_steps, n_threads)
    cdef ad_single_trials *s = &call.a.single
    n, (n_trials, n_rows, n_bins) = len(model.maps), rows.spectra.shape
    return dict(
        filters=copied(s.gains.filters, (n, 2, n_rows, n_bins)),
        damping=copied(s.gains.damping, (n,)),
        gains=copied(s.gains.gains, (n, n_trials)),
        gain_errors=copied(s.gain_errors, (n, n_trials)),
        shifts=copied(s.shifts, (n, n_trials)),
        shift_errors=copied(s.shift_errors, (n, n_trials)),
        denoised_gains=copied(s.denoised_gains, (n, n_trials)),
        weights=copied(s.weights, (n, n_trials)),
        jitters=copied(s.jitters, (n,)),
        event_shifts=copied(s.event_shifts, (n, call.a.count)),
        images=copied(s.images, (n, s.n_lines, n_bins), np.float32),
    )
