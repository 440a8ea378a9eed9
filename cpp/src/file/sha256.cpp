#include "file/sha256.hpp"

#include <array>
#include <bit>
#include <cmath>
#include <cstdint>

namespace silvafit {
namespace {

using Word = std::uint32_t;
using State = std::array<Word, 8>;

// The first 32 bits of the fractions of the primes' square roots, and of their cube roots.
struct Constants {
  State start;
  std::array<Word, 64> rounds;

  Constants() {
    const auto fraction = [](double x) { return static_cast<Word>(std::fmod(x, 1.0) * 0x1p32); };
    for (int n = 2, found = 0; found < 64; ++n) {
      int divisor = 2;
      while (n % divisor) ++divisor;
      if (divisor < n) continue;
      if (found < 8) start[found] = fraction(std::sqrt(n));
      rounds[found++] = fraction(std::cbrt(n));
    }
  }
};

void compress(State& state, const char* block, const Constants& k) {
  using std::rotr;
  Word w[64] = {};
  for (int i = 0; i < 64; ++i) w[i / 4] = w[i / 4] << 8 | static_cast<unsigned char>(block[i]);
  for (int t = 16; t < 64; ++t) {
    const Word x = w[t - 15], y = w[t - 2];
    w[t] = w[t - 16] + (rotr(x, 7) ^ rotr(x, 18) ^ x >> 3) + w[t - 7] +
           (rotr(y, 17) ^ rotr(y, 19) ^ y >> 10);
  }
  State next = state;
  for (int t = 0; t < 64; ++t) {
    const auto [a, b, c, d, e, f, g, h] = next;
    const Word t1 =
        h + (rotr(e, 6) ^ rotr(e, 11) ^ rotr(e, 25)) + ((e & f) ^ (~e & g)) + k.rounds[t] + w[t];
    const Word t2 = (rotr(a, 2) ^ rotr(a, 13) ^ rotr(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
    next = {t1 + t2, a, b, c, d + t1, e, f, g};
  }
  for (int i = 0; i < 8; ++i) state[i] += next[i];
}

}  // namespace

std::string sha256(std::string_view message) {
  static const Constants constants;
  const std::uint64_t bits = std::uint64_t{8} * message.size();
  const std::size_t whole = message.size() / 64 * 64;
  std::string end = std::string(message.substr(whole)) + '\x80';
  end.resize(end.size() <= 56 ? 56 : 120);
  for (int shift = 56; shift >= 0; shift -= 8) end += static_cast<char>(bits >> shift);

  State state = constants.start;
  for (std::size_t i = 0; i < whole; i += 64) compress(state, &message[i], constants);
  for (std::size_t i = 0; i < end.size(); i += 64) compress(state, &end[i], constants);
  std::string digest;
  for (const Word word : state)
    for (int shift = 24; shift >= 0; shift -= 8) digest += static_cast<char>(word >> shift);
  return digest;
}

}  // namespace silvafit
