// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/fft.h"

#include <fftw3.h>

#include <algorithm>
#include <map>
#include <mutex>

namespace gr::mlse
{
namespace
{

constexpr std::align_val_t alignment{64};

template <class Real>
std::complex<Real>* allocate(std::size_t size)
{
    auto* memory = static_cast<std::complex<Real>*>(
        ::operator new(size * sizeof(std::complex<Real>), alignment));
    std::uninitialized_fill_n(memory, size, std::complex<Real>{});
    return memory;
}

fftwf_complex* raw(std::complex<float>* data) { return reinterpret_cast<fftwf_complex*>(data); }
fftw_complex* raw(std::complex<double>* data) { return reinterpret_cast<fftw_complex*>(data); }

/// Plans last as long as the process.
template <class Real>
void* shared_plan(int size, int sign, std::complex<Real>* in, std::complex<Real>* out)
{
    static std::mutex mutex;
    static std::map<std::pair<int, int>, void*> plans;
    const std::scoped_lock lock(mutex);
    void*& plan = plans[{size, sign}];
    if (plan != nullptr)
        return plan;
    // GNU Radio's own blocks use the same planner, from other threads.
    if constexpr (std::is_same_v<Real, float>) {
        fftwf_make_planner_thread_safe();
        fftwf_init_threads(); // Before any plan, or GNU Radio could no longer load its wisdom.
        plan = fftwf_plan_dft_1d(size, raw(in), raw(out), sign, FFTW_ESTIMATE);
    } else {
        fftw_make_planner_thread_safe();
        plan = fftw_plan_dft_1d(size, raw(in), raw(out), sign, FFTW_ESTIMATE);
    }
    return plan;
}

void execute(void* plan, std::complex<float>* in, std::complex<float>* out)
{
    fftwf_execute_dft(static_cast<fftwf_plan>(plan), raw(in), raw(out));
}

void execute(void* plan, std::complex<double>* in, std::complex<double>* out)
{
    fftw_execute_dft(static_cast<fftw_plan>(plan), raw(in), raw(out));
}

} // namespace

template <class Real>
void fft<Real>::release::operator()(complex* memory) const
{
    ::operator delete(memory, alignment);
}

template <class Real>
fft<Real>::fft(std::size_t size)
    : d_size(size), d_in(allocate<Real>(size)), d_out(allocate<Real>(size)),
      d_forward(shared_plan(int(size), FFTW_FORWARD, d_in.get(), d_out.get())),
      d_inverse(shared_plan(int(size), FFTW_BACKWARD, d_in.get(), d_out.get()))
{
}

template <class Real>
auto fft<Real>::forward() -> std::span<const complex>
{
    execute(d_forward, d_in.get(), d_out.get());
    return {d_out.get(), d_size};
}

template <class Real>
auto fft<Real>::inverse() -> std::span<const complex>
{
    execute(d_inverse, d_in.get(), d_out.get());
    return {d_out.get(), d_size};
}

template class fft<float>;
template class fft<double>;

} // namespace gr::mlse
