// An earlier model fills the gaps in a column that a later one needs. To the later model, a filled
// value is one more measurement with an error.
#include <algorithm>
#include <cmath>

#include "predictor/composites.hpp"

namespace silvafit {
namespace {

class Chain : public Predictor {
 public:
  Chain(const Value& record, Reader& reader)
      : earlier_(reader.read<Predictor>(record["earlier"])),
        later_(reader.read<Predictor>(record["later"])),
        column_{earlier_->response, Input::Kind::number} {
    response = later_->response;
    transform = later_->transform;
    has_coefficient_error = later_->has_coefficient_error;
    has_residual_error = later_->has_residual_error;
    models += earlier_->models + later_->models;
  }

  void add_inputs(std::vector<Input>& inputs) const override {
    earlier_->add_inputs(inputs);
    later_->add_inputs(inputs);
  }

  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override {
    mark_unfillable(rows, random, flags);
    Rows stand_in = rows.with(column_.name, Vector::Ones(rows.size()));
    later_->mark_missing(stand_in, random, flags);
  }

  void mark_outside(Rows& rows, std::vector<char>& flags) const override {
    const bool random = earlier_->has_levels(rows);
    mark_unfillable(rows, random, flags);
    const std::vector<Index> places = unflagged(flags);
    Rows usable = rows.take(places);
    Filled own = filled(usable, for_inspection(random));
    std::vector<char> later(places.size()), earlier(own.places.size());
    later_->mark_outside(own.rows, later);
    if (own.gaps.size()) earlier_->mark_outside(own.gaps, earlier);
    for (Index k = 0; k < length(earlier); ++k) later[own.places[k]] |= earlier[k];
    for (Index k = 0; k < length(later); ++k) flags[places[k]] |= later[k];
  }

  bool has_levels(const Rows& rows) const override {
    return earlier_->has_levels(rows) && later_->has_levels(rows);
  }

  void inspect(Rows& rows, bool random) const override {
    Filled own = filled(rows, for_inspection(random));
    if (own.gaps.size()) earlier_->inspect(own.gaps, random);
    later_->inspect(own.rows, random);
  }

  Vector estimate(Rows& rows, const Request& request) const override {
    Filled own = filled(rows, for_earlier(request));
    return later_->estimate(own.rows, request);
  }

  Vector change(Rows& rows, const Request& request, const Displacement& moves) const override {
    Filled own = filled(rows, for_earlier(request));
    return later_->change(own.rows, request, carried(own, for_earlier(request), moves));
  }

  Matrix interval(Rows& rows, const Request& request) const override {
    const Request first = for_earlier(request);
    Filled own = filled(rows, first);
    if (!own.gaps.size()) return later_->interval(own.rows, request);
    Request second = request;
    for (Displacement& moves : second.errors) moves = carried(own, first, moves);
    Vector& se = second.errors.emplace_back()[column_.name] = Vector::Zero(rows.size());
    se(own.places) = earlier_->interval(own.gaps, first).col(kSe);
    return later_->interval(own.rows, second);
  }

 private:
  // All the rows with the column complete, and the places and rows in which it was not.
  struct Filled {
    std::vector<Index> places;
    Rows gaps, rows;
  };

  std::vector<Index> gaps_in(Rows& rows) const {
    std::vector<char> flags(rows.size(), !rows.has(column_.name));
    if (rows.has(column_.name)) rows.mark_missing(column_, flags);
    for (char& flag : flags) flag = !flag;
    return unflagged(flags);
  }

  void mark_unfillable(Rows& rows, bool random, std::vector<char>& flags) const {
    const std::vector<Index> places = gaps_in(rows);
    if (places.empty()) return;
    Rows gaps = rows.take(places);
    std::vector<char> lacking(places.size());
    earlier_->mark_missing(gaps, random, lacking);
    for (Index k = 0; k < length(places); ++k) flags[places[k]] |= lacking[k];
  }

  // Only a fit has the residuals that smearing needs.
  Request for_earlier(const Request& request) const {
    const bool lacking = request.correction == Correction::smearing && !earlier_->is_fit;
    return {request.prediction && earlier_->has_residual_error, true,
            lacking ? Correction::normal : request.correction, request.random};
  }

  Request for_inspection(bool random) const {
    const bool corrected = earlier_->has_residual_error && earlier_->transform.has_mean();
    return {false, true, corrected ? Correction::normal : Correction::none, random};
  }

  Filled filled(Rows& rows, const Request& request) const {
    std::vector<Index> places = gaps_in(rows);
    Rows gaps = rows.take(places);
    Vector values(rows.size());
    if (rows.has(column_.name))
      values = Eigen::Map<const Vector>(rows.numbers(column_), rows.size());
    if (gaps.size()) values(places) = earlier_->estimate(gaps, request);
    return {std::move(places), std::move(gaps), rows.with(column_.name, std::move(values))};
  }

  // An error in the earlier model's inputs moves the filled values too.
  Displacement carried(Filled& own, const Request& request, Displacement moves) const {
    if (!own.gaps.size()) return moves;
    Displacement others;
    for (const auto& [name, steps] : moves)
      if (name != column_.name) others[name] = steps(own.places);
    Vector& steps = moves.try_emplace(column_.name, Vector::Zero(own.rows.size())).first->second;
    steps(own.places) += earlier_->change(own.gaps, request, others);
    return moves;
  }

  std::shared_ptr<const Predictor> earlier_, later_;
  Input column_;
};

}  // namespace

std::shared_ptr<const Predictor> read_chain(const Value& record, Reader& reader) {
  return std::make_shared<Chain>(record, reader);
}

}  // namespace silvafit
