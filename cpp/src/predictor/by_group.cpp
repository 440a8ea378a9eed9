// Each row is predicted by the model of its label.
#include <algorithm>

#include "predictor/composites.hpp"

namespace silvafit {
namespace {

class ByGroup : public Predictor {
 public:
  ByGroup(const Value& record, Reader& reader)
      : grouping_(reader.read<Grouping>(record["grouping"])),
        original_(record["original"]->flag()) {
    for (const Value& x : record["models"]->list()) {
      const Predictor& member = *members_.emplace_back(reader.read<Predictor>(x));
      has_coefficient_error &= member.has_coefficient_error;
      has_residual_error &= member.has_residual_error;
      models += member.models;
    }
    is_fit = std::ranges::all_of(members_, [](const auto& x) { return x->is_fit; });
    require(!members_.empty(), "a choice by group needs a model");
    response = members_[0]->response;
    if (!original_) transform = members_[0]->transform;
    for (const Value& x : record["choices"].list(grouping_->size()))
      choices_.push_back(x.whole(0, length(members_) - 1));
    if (const Value x = record["default"]) default_ = x.whole(0, length(members_) - 1);
    grouping_->add_inputs(labels_, true);
  }

  void add_inputs(std::vector<Input>& inputs) const override {
    inputs.insert(inputs.end(), labels_.begin(), labels_.end());
    for (const auto& member : members_) member->add_inputs(inputs);
  }

  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override {
    mark(rows, flags,
         [&](auto& member, Rows& own, auto& found) { member.mark_missing(own, random, found); });
  }

  void mark_outside(Rows& rows, std::vector<char>& flags) const override {
    mark(rows, flags,
         [](auto& member, Rows& own, auto& found) { member.mark_outside(own, found); });
  }

  bool has_levels(const Rows& rows) const override {
    return std::ranges::all_of(members_, [&](const auto& x) { return x->has_levels(rows); });
  }

  bool logarithmic() const override {
    return std::ranges::all_of(members_, [](const auto& x) { return x->logarithmic(); });
  }

  void inspect(Rows& rows, bool random) const override {
    each(rows, [&](auto& member, Rows& own, auto&) { member.inspect(own, random); });
    const Code* codes = rows.codes(*grouping_);
    rows.flag(
        kRowNewLevel, [&](Index i) { return codes[i] == kUnseen; },
        [&](Index) {
          return Caveat{Caveat::Cause::new_level, this, grouping_->text()};
        });
  }

  Vector estimate(Rows& rows, const Request& request) const override {
    return gathered(rows, request, 1, &Predictor::estimate);
  }

  Matrix interval(Rows& rows, const Request& request) const override {
    return gathered(rows, request, kIntervalColumns, &Predictor::interval);
  }

  Vector change(Rows& rows, const Request& request, const Displacement& moves) const override {
    Request moved = request;
    moved.errors = {moves};
    return gathered(rows, moved, 1, [](const Predictor& member, Rows& own, const Request& asked) {
      return member.change(own, asked, asked.errors[0]);
    });
  }

  Vector residual_variance(Rows& rows, const Request& request) const override {
    if (original_) return Predictor::residual_variance(rows, request);
    return gathered(rows, request, 1, &Predictor::residual_variance);
  }

 private:
  using Places = std::vector<Index>;

  // Calls visit(member, its rows, their places) for each member that has some.
  void each(Rows& rows,
            const std::function<void(const Predictor&, Rows&, const Places&)>& visit) const {
    const Code* codes =
        default_ < 0 ? rows.known_codes(*grouping_, Fault::Cause::unassigned, grouping_->text())
                     : rows.codes(*grouping_);
    std::vector<Places> places(members_.size());
    for (Index i = 0; i < rows.size(); ++i)
      if (codes[i] != kMissing) places[codes[i] < 0 ? default_ : choices_[codes[i]]].push_back(i);
    for (Index k = 0; k < length(members_); ++k) {
      if (places[k].empty()) continue;
      Rows own = rows.take(places[k]);
      visit(*members_[k], own, places[k]);
    }
  }

  template <class Mark>
  void mark(Rows& rows, std::vector<char>& flags, Mark&& by_member) const {
    for (const Input& x : labels_) rows.mark_missing(x, flags);
    each(rows, [&](const Predictor& member, Rows& own, const Places& places) {
      std::vector<char> found(places.size());
      by_member(member, own, found);
      for (Index k = 0; k < length(places); ++k) flags[places[k]] |= found[k];
    });
  }

  Matrix gathered(Rows& rows, const Request& request, Index columns,
                  const std::function<Matrix(const Predictor&, Rows&, const Request&)>& ask) const {
    Matrix out = Matrix::Constant(rows.size(), columns, NAN);
    each(rows, [&](const Predictor& member, Rows& own, const Places& places) {
      Request asked = request;
      if (original_) asked.original = true, asked.link = false;
      for (Displacement& moves : asked.errors)
        for (auto& [name, steps] : moves) steps = Vector(steps(places));
      const Matrix answers = ask(member, own, asked);
      for (Index k = 0; k < length(places); ++k) out.row(places[k]) = answers.row(k);
    });
    return out;
  }

  std::shared_ptr<const Grouping> grouping_;
  bool original_;  // The members' left sides differ, so its own scale is the original one.
  std::vector<std::shared_ptr<const Predictor>> members_;
  std::vector<Input> labels_;
  Places choices_;
  Index default_ = -1;
};

}  // namespace

std::shared_ptr<const Predictor> read_by_group(const Value& record, Reader& reader) {
  return std::make_shared<ByGroup>(record, reader);
}

}  // namespace silvafit
