// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimate/front_end_output.h"

#include "dsp/vector_ops.h"
#include "trellis/model.h"

namespace gr::mlse
{
namespace
{

/// The design's model, without the lags that tentative decisions cancel.
channel_model kept_model(const signal_model& signal, adaptive_equalizer& equalizer)
{
    channel_model model = equalizer.design().model;
    model.taps.resize(signal.config.memory.value_or(model.memory()) + 1);
    return model;
}

/// Only a whitened design can be cut short, so the matched form may have to be made from one.
bool needs_matching(const signal_model& signal, const adaptive_equalizer& equalizer)
{
    return signal.config.form == front_end_form::matched &&
           equalizer.form() == observation::whitened;
}

} // namespace

const char* channel_tag(const signal_model& signal)
{
    return signal.config.form == front_end_form::matched ? "autocorrelation" : "taps";
}

std::vector<sample> channel_left(const signal_model& signal, adaptive_equalizer& equalizer)
{
    const channel_model model = kept_model(signal, equalizer);
    return needs_matching(signal, equalizer) ? matched_model(model).taps : model.taps;
}

void front_end_samples(const signal_model& signal, adaptive_equalizer& equalizer,
                       channel_estimate& state, symbol_range symbols, std::vector<sample>& out)
{
    const channel_model model = kept_model(signal, equalizer);
    const bool matching = needs_matching(signal, equalizer);
    const std::span<const sample> filtered = equalizer.shortened(
        state, symbols.first, symbols.end + (matching ? model.memory() : 0), model.memory());
    out.assign(filtered.begin(), filtered.begin() + symbols.size());
    if (matching)
        match(model, filtered.data(), out);
    offset_and_scale(out, out.data(), {}, signal.constellation.scale, 1e30F);
    if (signal.constellation.real)
        for (sample& value : out)
            value = value.real();
}

} // namespace gr::mlse
