// Predictors of predictors, from their records.
#pragma once

#include "silvafit/regression.hpp"

namespace silvafit {

std::shared_ptr<const Predictor> read_product(const Value& record, Reader& reader);
std::shared_ptr<const Predictor> read_chain(const Value& record, Reader& reader);
std::shared_ptr<const Predictor> read_average(const Value& record, Reader& reader);
std::shared_ptr<const Predictor> read_shares(const Value& record, Reader& reader);
std::shared_ptr<const Predictor> read_by_group(const Value& record, Reader& reader);
std::shared_ptr<const Predictor> read_mixed_curve(const Value& record, Reader& reader);

}  // namespace silvafit
