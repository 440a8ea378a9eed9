// A test is a program that ends at its first failed check.
#pragma once

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <optional>

#define CHECK(...)                                                        \
  do {                                                                    \
    if (__VA_ARGS__) break;                                               \
    std::printf("%s:%d: failed: %s\n", __FILE__, __LINE__, #__VA_ARGS__); \
    std::exit(1);                                                         \
  } while (false)

inline bool near(double found, double expected, double relative) {
  return std::abs(found - expected) <= relative * std::abs(expected);
}

template <class Error, class Work>
std::optional<Error> thrown(Work&& work) {
  try {
    work();
  } catch (const Error& error) {
    return error;
  }
  return std::nullopt;
}
