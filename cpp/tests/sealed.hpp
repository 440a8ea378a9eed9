#pragma once

#include <cstdint>

#include "file/sha256.hpp"

/// A model file of format 2 with the right sizes and checksum.
inline std::string sealed(const std::string& index, const std::string& arrays = {}) {
  std::string bytes("\x89silvafit\r\n\x1a\2\0\0\0", 16);
  for (const std::uint64_t size : {index.size(), arrays.size()})
    for (int shift = 0; shift < 64; shift += 8) bytes += static_cast<char>(size >> shift);
  bytes += index + arrays;
  return bytes + silvafit::sha256(bytes);
}
