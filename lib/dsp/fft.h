// SPDX-License-Identifier: GPL-3.0-or-later
// Discrete Fourier transforms, by FFTW.
#pragma once

#include <complex>
#include <memory>
#include <span>

namespace gr::mlse
{

/// The place of a bin, which may be negative, in a transform whose size is a power of two.
constexpr std::size_t wrapped(std::int64_t bin, std::int64_t size)
{
    return std::size_t(bin) & std::size_t(size - 1);
}

/// A transform of one size with its own buffers. Neither direction scales. Plans are shared
/// between objects and never timed, so making one is cheap and results repeat.
template <class Real>
class fft
{
public:
    using complex = std::complex<Real>;

    explicit fft(std::size_t size);

    std::size_t size() const { return d_size; }
    /// Starts as zeros, and no transform changes it.
    std::span<complex> in() { return {d_in.get(), d_size}; }

    /// Each transforms `in()`; the result lasts until the next call.
    std::span<const complex> forward();
    std::span<const complex> inverse();

private:
    struct release {
        void operator()(complex* memory) const;
    };
    std::size_t d_size;
    std::unique_ptr<complex[], release> d_in, d_out;
    void* d_forward;
    void* d_inverse;
};

} // namespace gr::mlse
