// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/prediction.h"

namespace gr::mlse
{

prediction predict(std::span<const complex_double> r)
{
    prediction result{std::vector<complex_double>(r.size()), std::vector<double>(r.size())};
    complex_double* const filter = result.filter.data();
    filter[0] = 1;
    double error = result.errors[0] = r[0].real();
    std::size_t order = 1;
    for (; order < r.size(); ++order) {
        // Written out in parts, each product is two vector operations.
        double straight[2] = {}, crossed[2] = {};
        for (std::size_t i = 0; i < order; ++i) {
            const complex_double tap = filter[i], lag = r[order - i];
            straight[0] += tap.real() * lag.real();
            straight[1] += tap.real() * lag.imag();
            crossed[0] += tap.imag() * lag.real();
            crossed[1] += tap.imag() * lag.imag();
        }
        const complex_double reflection =
            complex_double(crossed[1] - straight[0], -straight[1] - crossed[0]) / error;
        if (!(std::norm(reflection) < 1))
            break;
        for (std::size_t i = 0; 2 * i <= order; ++i) {
            const complex_double low = filter[i], high = filter[order - i];
            filter[i] = low + reflection * std::conj(high);
            filter[order - i] = high + reflection * std::conj(low);
        }
        result.errors[order] = error *= 1 - std::norm(reflection);
    }
    result.filter.resize(order);
    result.errors.resize(order);
    return result;
}

} // namespace gr::mlse
