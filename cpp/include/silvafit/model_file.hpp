// The predictors in a file that `save` wrote. docs/saving.md describes the format.
#pragma once

#include <filesystem>

#include "silvafit/predictor.hpp"

namespace silvafit {

/// Why a file is not read. `what()` has the cause and the cure.
struct Refusal : std::runtime_error {
  enum class Cause { unreadable, foreign, truncated, altered, newer, older, too_large, invalid };
  Refusal(Cause why, const std::string& message) : std::runtime_error(message), cause(why) {}
  Cause cause;
};

/// A file of n bytes may set aside 16 MB + 256 n, and is too large if it asks for more.
struct ModelFile {
  static ModelFile open(const std::filesystem::path& path);
  /// The bytes need not outlive the call.
  static ModelFile read(std::string_view bytes);

  std::shared_ptr<const Predictor> model;
  std::vector<std::pair<std::string, std::shared_ptr<const Predictor>>> components;
};

}  // namespace silvafit
