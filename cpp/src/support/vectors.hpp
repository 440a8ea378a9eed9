// AVX-512 for a few hot loops, without a third build of the whole core.
#pragma once

#include <cstring>
#include <type_traits>

#include "silvafit/types.hpp"

#ifdef __GNUC__
#define SILVAFIT_PRAGMA(text) _Pragma(#text)
#define SILVAFIT_UNROLL(times) SILVAFIT_PRAGMA(GCC unroll times)
#else
#define SILVAFIT_UNROLL(times)
#endif

namespace silvafit {

/// Doubles that add and multiply lane by lane.
#ifdef __GNUC__
template <int Lanes>
using Packet [[gnu::vector_size(8 * Lanes)]] = double;
#else
template <int Lanes>
using Packet = Eigen::Array<double, Lanes, 1>;
#endif

template <class Values>
void load(Values& to, const double* from) {
  std::memcpy(static_cast<void*>(&to), from, sizeof to);
}

template <class Values>
void store(double* to, const Values& from) {
  std::memcpy(to, static_cast<const void*>(&from), sizeof from);
}

#if defined(__AVX2__) && defined(__linux__) && !defined(__clang__)
#define SILVAFIT_AVX512
template <class Work>
[[gnu::target("avx512f,avx512dq,avx512vl,prefer-vector-width=512"), gnu::flatten]] void with_avx512(
    Work work) {
  work(std::integral_constant<int, 8>());
}
#endif

/// Calls work(lanes), compiled with all that it calls for this processor's widest vectors of
/// doubles. The number of lanes must change no bit, so the work may not sum across them.
template <class Work>
void with_widest_vectors(Work&& work) {
#ifdef SILVAFIT_AVX512
  if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
    return with_avx512(work);
#endif
  work(std::integral_constant<int, Eigen::internal::packet_traits<double>::size>());
}

}  // namespace silvafit
