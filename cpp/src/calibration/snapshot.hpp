// A calibrator at one revision, as a predictor: its fixed models, and its samples' daily sums.
#pragma once

#include "silvafit/predictor.hpp"

namespace silvafit {

/// The clocks are `offsets[k]` seconds ahead of UTC until the instant `changes[k]`, and the last
/// offset holds from then on.
struct TimeZone {
  Vector changes, offsets;

  /// The local day of an instant. Both count from the start of 1970, the instant in seconds.
  double day_of(double instant) const;
};

std::shared_ptr<const Predictor> read_snapshot(const Value& record, Reader& reader);

/// Null unless the model is a snapshot that has one.
const TimeZone* time_zone_of(const Predictor& model);

}  // namespace silvafit
