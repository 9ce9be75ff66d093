#include "pursuit/wave.h"

void ad_template_init(ad_template *self, ad_pool *pool, const ad_wave_kernels *kernels,
                      int64_t n_times) {
    int64_t capacity = 3 * n_times + 2 * AD_PADDING;
    *self = (ad_template){.kernels = kernels, .n_times = n_times};
    self->wave.cosine = AD_NEW(pool, double, capacity);
    self->wave.sine = AD_NEW(pool, double, capacity);
    self->partial = AD_NEW(pool, ad_gram, capacity);
}

void ad_template_set(ad_template *self, ad_gabor gabor, double reach, int64_t max_shift) {
    ad_wave *wave = &self->wave;
    double low = (double)-max_shift, high = (double)(self->n_times - 1 + max_shift);
    wave->first = (int64_t)fmax(ceil(gabor.centre - reach * gabor.sigma), low);
    wave->length = (int64_t)fmin(floor(gabor.centre + reach * gabor.sigma), high) - wave->first + 1;
    self->kernels->generate(gabor, wave);
    ad_gram sum = {0};
    for (int64_t i = 0; max_shift && i < wave->length; i++) {
        double c = wave->cosine[i], s = wave->sine[i];
        self->partial[i + 1] = sum = (ad_gram){sum.cc + c * c, sum.ss + s * s, sum.cs + c * s};
    }
}

/* The wave's samples [*from, *to) that lie inside the trial. */
static void inside(const ad_template *self, int64_t shift, int64_t *from, int64_t *to) {
    int64_t first = self->wave.first + shift;
    *from = ad_min(ad_max(0, -first), self->wave.length);
    *to = ad_max(*from, ad_min(self->wave.length, self->n_times - first));
}

ad_gram ad_template_gram(const ad_template *self, int64_t shift) {
    const ad_wave *wave = &self->wave;
    int64_t from, to;
    inside(self, shift, &from, &to);
    if (shift == 0 && to - from == wave->length) {
        ad_pair c = self->kernels->correlate(wave->cosine, wave->cosine, wave->sine, wave->length);
        ad_pair s = self->kernels->correlate(wave->sine, wave->cosine, wave->sine, wave->length);
        return (ad_gram){c.c, s.s, c.s};
    }
    ad_gram a = self->partial[from], b = self->partial[to];
    return (ad_gram){b.cc - a.cc, b.ss - a.ss, b.cs - a.cs};
}

ad_pair ad_template_correlate(const ad_template *self, const double *trial, int64_t shift) {
    const ad_wave *wave = &self->wave;
    int64_t from, to;
    inside(self, shift, &from, &to);
    if (from == to) return (ad_pair){0};
    return self->kernels->correlate(trial + wave->first + shift + from, wave->cosine + from,
                                    wave->sine + from, to - from);
}
