// SPDX-License-Identifier: GPL-3.0-or-later
// Receivers made of liquid-dsp's parts, for liquid.py to compile and time. Its detector takes one
// sample per call, which is too fine a step for Python. Both work at 2 samples per symbol.
#include <complex.h>
#include <math.h>
#include <stdlib.h>

#include <liquid/liquid.h>

enum {
    pulse_reach = 4, // Symbols on each side of the matched filter's peak.
    timing_steps = 32,
    longest_word = 48 // More would double the size of the detector's transforms.
};
static const float rolloff = 0.35F;

typedef struct {
    int training_length, payload_length;
    int levels; // On each axis of a square constellation of unit power.
    int taps;   // Of the LMS equalizer. 0: none.
    float max_cfo, threshold, step, loop_bandwidth;
} burst_settings;

typedef struct {
    burst_settings given;
    const float complex* training;
    float spacing; // Between the levels.
    qdetector_cccf detector;
    nco_crcf mixer, loop;
    firpfb_crcf matched;
    eqlms_cccf equalizer;
} burst_receiver;

burst_receiver* open_bursts(const burst_settings* given, float complex* training)
{
    burst_receiver* self = malloc(sizeof *self);
    const int word = given->training_length < longest_word ? given->training_length : longest_word;
    *self = (burst_receiver){
        *given,
        training,
        sqrtf(6.F / (given->levels * given->levels - 1)),
        qdetector_cccf_create_linear(training, word, LIQUID_FIRFILT_RRC, 2, pulse_reach, rolloff),
        nco_crcf_create(LIQUID_NCO),
        nco_crcf_create(LIQUID_NCO),
        firpfb_crcf_create_rnyquist(LIQUID_FIRFILT_RRC, timing_steps, 2, pulse_reach, rolloff),
        eqlms_cccf_create(NULL, given->taps | 1)};
    qdetector_cccf_set_range(self->detector, M_PI * given->max_cfo); // Radians per sample.
    qdetector_cccf_set_threshold(self->detector, given->threshold);
    nco_crcf_pll_set_bandwidth(self->loop, given->loop_bandwidth);
    eqlms_cccf_set_bw(self->equalizer, given->step);
    return self;
}

void close_bursts(burst_receiver* self)
{
    qdetector_cccf_destroy(self->detector);
    nco_crcf_destroy(self->mixer);
    nco_crcf_destroy(self->loop);
    firpfb_crcf_destroy(self->matched);
    eqlms_cccf_destroy(self->equalizer);
    free(self);
}

static float nearest_level(const burst_receiver* self, float value)
{
    const int outermost = self->given.levels / 2 - 1, ring = (int)(fabsf(value) / self->spacing);
    return copysignf(((ring < outermost ? ring : outermost) + 0.5F) * self->spacing, value);
}

// Returns the decision on symbol k, and adapts to it.
static float complex decide(burst_receiver* self, int k, float complex value)
{
    if (self->given.taps)
        eqlms_cccf_execute(self->equalizer, &value);
    const float complex symbol =
        k < self->given.training_length
            ? self->training[k]
            : CMPLXF(nearest_level(self, crealf(value)), nearest_level(self, cimagf(value)));
    if (self->given.taps)
        eqlms_cccf_step(self->equalizer, symbol, value);
    nco_crcf_pll_step(self->loop, cimagf(value) * crealf(symbol) - crealf(value) * cimagf(symbol));
    nco_crcf_step(self->loop);
    return symbol;
}

// Samples from the start of a burst's first pulse to its first decision.
static int latency(const burst_receiver* self) { return 4 * pulse_reach + self->given.taps / 2; }

// Starts from the detector's estimates, and mixes `count` samples down in place.
static void demodulate(burst_receiver* self, float complex* burst, int count, float complex* out)
{
    const float delay = qdetector_cccf_get_tau(self->detector);
    const unsigned branch = fminf(timing_steps * (delay - floorf(delay)), timing_steps - 1);
    nco_crcf_set_phase(self->mixer, qdetector_cccf_get_phi(self->detector));
    nco_crcf_set_frequency(self->mixer, qdetector_cccf_get_dphi(self->detector));
    nco_crcf_mix_block_down(self->mixer, burst, burst, count);
    firpfb_crcf_set_scale(self->matched, 0.5F / qdetector_cccf_get_gamma(self->detector));
    nco_crcf_reset(self->loop);
    eqlms_cccf_reset(self->equalizer);
    for (int tick = -latency(self); tick < count - latency(self); ++tick) {
        const int decides = tick >= 0 && tick % 2 == 0;
        float complex value = 0;
        firpfb_crcf_push(self->matched, *burst++);
        if (decides || self->given.taps) {
            firpfb_crcf_execute(self->matched, branch, &value);
            nco_crcf_mix_down(self->loop, value, &value);
        }
        if (self->given.taps)
            eqlms_cccf_push(self->equalizer, value);
        if (decides)
            out[tick / 2] = decide(self, tick / 2, value);
    }
}

// Writes each burst's first sample and its decisions, training and all. Returns how many bursts
// there were. It overwrites their samples, and does not search within one.
int receive_bursts(burst_receiver* self, float complex* samples, int count, int* starts,
                   float complex* decisions)
{
    const int symbols = self->given.training_length + self->given.payload_length;
    const int length = latency(self) + 2 * symbols;
    int found = 0;
    for (int next = 0, free_from = 0; next < count;) {
        if (!qdetector_cccf_execute(self->detector, samples[next++]))
            continue;
        const float delay = qdetector_cccf_get_tau(self->detector);
        const int start = next - (int)qdetector_cccf_get_buf_len(self->detector) - (delay < 0);
        if (fabsf(delay) < 1 && start >= free_from && start + length <= count) {
            demodulate(self, samples + start, length, decisions + found * symbols);
            starts[found++] = start + 2 * pulse_reach;
            free_from = start + 2 * symbols;
            next = start + length > next ? start + length : next;
        }
    }
    return found;
}

// Follows the level, the clock, the echoes and the carrier of QPSK. Returns the symbols written.
int receive_stream(float complex* samples, int count, float complex* symbols)
{
    symtrack_cccf tracker =
        symtrack_cccf_create(LIQUID_FIRFILT_RRC, 2, pulse_reach, rolloff, LIQUID_MODEM_QPSK);
    symtrack_cccf_set_bandwidth(tracker, 0.1F);
    unsigned written = 0;
    symtrack_cccf_execute_block(tracker, samples, count, symbols, &written);
    symtrack_cccf_destroy(tracker);
    return (int)written;
}
