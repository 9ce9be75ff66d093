// The header is valid C++, and its functions have C linkage.
#include <atomdec.h>

#include <cmath>
#include <complex>
#include <vector>

int main() {
    const double sfreq = 200, freq = 20, n_cycles = 7, pi = std::acos(-1);
    std::vector<double> samples(400);
    for (size_t n = 0; n < samples.size(); n++)
        samples[n] = 2 * std::cos(2 * pi * freq * n / sfreq);
    std::vector<std::complex<double>> out(samples.size());

    atomdec_morlet_options options;
    atomdec_morlet_defaults(&options, sizeof options);
    options.norm = ATOMDEC_NORM_AMPLITUDE;
    atomdec_morlet_plan *plan;
    if (atomdec_morlet_create(&plan, samples.size(), sfreq, 1, &freq, &n_cycles, &options))
        return 1;
    const atomdec_status status =
        atomdec_morlet_complex(plan, samples.data(), 1, out.data(), nullptr);
    atomdec_morlet_destroy(plan);
    return status == ATOMDEC_OK && std::abs(out[200] - 2.0) < 1e-6 ? 0 : 1;
}
