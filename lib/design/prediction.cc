// SPDX-License-Identifier: GPL-3.0-or-later
#include "design/prediction.h"

namespace gr::mlse
{

prediction predict(std::span<const precise> r)
{
    prediction result;
    std::vector<precise>& filter = result.filter;
    filter.reserve(r.size());
    result.errors.reserve(r.size());
    filter.emplace_back(1);
    result.errors.push_back(r[0].real());
    for (std::size_t order = 1; order < r.size(); ++order) {
        precise left;
        for (std::size_t i = 0; i < order; ++i)
            left += filter[i] * r[order - i];
        const precise reflection = -left / result.errors.back();
        if (!(std::norm(reflection) < 1))
            break;
        filter.emplace_back();
        for (std::size_t i = 0; 2 * i <= order; ++i) {
            const precise low = filter[i], high = filter[order - i];
            filter[i] = low + reflection * std::conj(high);
            filter[order - i] = high + reflection * std::conj(low);
        }
        result.errors.push_back(result.errors.back() * (1 - std::norm(reflection)));
    }
    return result;
}

} // namespace gr::mlse
