#include "calibration/snapshot.hpp"

#include <algorithm>
#include <cmath>

#include "silvafit.h"
#include "silvafit/calibration.hpp"
#include "silvafit/regression.hpp"

namespace silvafit {
namespace {

// A fixed model, with the distribution of its week effects.
struct Member {
  std::shared_ptr<const RegressionModel> model;
  WeekModel weeks;
  double df;
  // In an equation from a store of format 1, the columns that are positions among levels.
  std::vector<std::pair<std::string, std::shared_ptr<const Grouping>>> factors{};
};

class Snapshot : public Predictor {
 public:
  Snapshot(const Value& record, Reader& reader) : date_{record["date"]->text(), Input::Kind::date} {
    response = record["response"]->text();
    if (const Value x = record["keys"]) keys_ = reader.read<Grouping>(x);
    if (const Value x = record["series"]) series_ = reader.read<Grouping>(x);
    if (const Value x = record["regions"]) regions_ = reader.read<Grouping>(x);
    add_own_inputs(inputs_, false);
    for (const Value& x : record["members"].list(keys_ ? keys_->size() : 1))
      members_.push_back(read_member(x.list(7), record, reader));
    models += length(members_);
    record->claim(4096.0 * double(models));
    read_sums(record["sums"]->array(), record);
    if (const Value offsets = record["zone_offsets"]) {
      zone = TimeZone{record["zone_changes"].vector(), offsets.vector()};
      require(zone->offsets.size() == zone->changes.size() + 1 && zone->offsets.allFinite(),
              "each change of the clocks needs an offset");
    }
  }

  void add_inputs(std::vector<Input>& inputs) const override {
    add_own_inputs(inputs, true);
    for (const Member& member : members_) {
      std::vector<Input> own;
      member.model->add_inputs(own);
      for (const auto& factor : member.factors) {
        std::erase_if(own, [&](const Input& x) { return x.name == factor.first; });
        factor.second->add_inputs(own, true);
      }
      inputs.insert(inputs.end(), own.begin(), own.end());
    }
  }

  void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const override {
    mark(rows, flags, [&](const Member& member, Rows& own, std::vector<char>& marks) {
      member.model->mark_missing(own, random, marks);
    });
    for (const Input& input : inputs_) rows.mark_missing(input, flags);
  }

  void mark_outside(Rows& rows, std::vector<char>& flags) const override {
    mark(rows, flags, [](const Member& member, Rows& own, std::vector<char>& marks) {
      member.model->mark_outside(own, marks);
    });
    for (const Input& input : inputs_) rows.mark_missing(input, flags);
  }

  bool has_levels(const Rows& rows) const override {
    return std::ranges::all_of(members_,
                               [&](const Member& x) { return x.model->has_levels(rows); });
  }

  void inspect(Rows& rows, bool random) const override {
    each_member(rows, [&](const Member& member, Rows& own, const std::vector<Index>&) {
      member.model->inspect(own, random);
      std::uint32_t* flags = own.findings().flags;
      if (!flags) return;
      std::vector<std::int64_t> samples;
      calibrated(member, own, Matrix::Zero(own.size(), kIntervalColumns), 0, samples);
      for (Index i = 0; i < own.size(); ++i)
        if (!samples[i]) flags[own.position(i)] |= SF_ROW_UNCALIBRATED;
    });
  }

  Vector estimate(Rows& rows, const Request& request) const override {
    return gathered(rows, 1, [&](const Member& member, Rows& own, const std::vector<Index>&) {
      Matrix fixed = Matrix::Zero(own.size(), kIntervalColumns);
      fixed.col(kEstimate) = member.model->estimate(own, plain(request));
      std::vector<std::int64_t> samples;
      return Matrix(calibrated(member, own, fixed, 0, samples).col(kEstimate));
    });
  }

  Matrix interval(Rows& rows, const Request& request) const override {
    return gathered(rows, kIntervalColumns, [&](const Member& member, Rows& own, const auto& at) {
      Request asked = plain(request);
      for (const Displacement& moves : request.errors) asked.errors.push_back(taken(moves, at));
      std::vector<std::int64_t> samples;
      return calibrated(member, own, member.model->interval(own, asked),
                        critical_value(request.level, member.df), samples);
    });
  }

  Vector change(Rows& rows, const Request& request, const Displacement& moves) const override {
    return gathered(rows, 1, [&](const Member& member, Rows& own, const std::vector<Index>& at) {
      return Matrix(member.model->change(own, plain(request), taken(moves, at)));
    });
  }

  Vector residual_variance(Rows& rows, const Request& request) const override {
    return gathered(rows, 1, [&](const Member& member, Rows& own, const std::vector<Index>&) {
      return Matrix(member.model->residual_variance(own, plain(request)));
    });
  }

  std::optional<TimeZone> zone;

 private:
  static Member read_member(const std::vector<Value>& fields, const Value& record, Reader& reader) {
    const Value& model = fields[0];
    const std::string kind = model->kind();
    const bool stored = kind == "stored_equation";
    // The degrees of freedom are the store's.
    const bool with_neighbours = std::exchange(reader.with_neighbours, false);
    Member member{
        stored || kind == "equation" ? read_curve(model, reader)
                                     : read_linear(model, reader, fields[1]->texts()),
        {fields[3]->number(), fields[4]->number(),
         static_cast<int>(record["weeks"].whole(1, WeekModel::most_weeks)),
         record["scheme"]->text() == "calendar", fields[5]->number(), fields[6]->number()},
        fields[2]->number()};
    reader.with_neighbours = with_neighbours;
    member.weeks.check();
    require(member.model->transform.is_identity(), "a week effect needs a plain response");
    for (const Value& item : stored ? model["factors"]->list() : std::vector<Value>()) {
      const auto pair = item.list(2);
      member.factors.emplace_back(pair[0]->text(), reader.read<Grouping>(pair[1]));
    }
    return member;
  }

  // Each row has a series, a region, a day, and its samples' mean residual with the variance.
  void read_sums(const Matrix& sums, const Value& record) {
    require(sums.cols() == 5, "the sums need five columns");
    record->claim(256.0 * double(sums.rows()));
    const auto whole = [&](Index i, Index k, double least, double most) {
      const double x = sums(i, k);
      require(x >= least && x <= most && x == std::floor(x), "a sum has no series, region or day");
      return static_cast<Code>(x);
    };
    const double series = series_ ? double(series_->size()) : 1;
    const double regions = regions_ ? double(regions_->size()) : 1;
    const double furthest = SampleLedger::furthest_day;
    for (Index i = 0; i < sums.rows(); ++i)
      ledger_.add({i, whole(i, 0, 0, series - 1), whole(i, 2, -furthest, furthest), sums(i, 3),
                   sums(i, 4), whole(i, 1, 0, regions - 1)},
                  0);
  }

  void add_own_inputs(std::vector<Input>& inputs, bool with_levels) const {
    inputs.push_back(date_);
    for (const Grouping* x : {keys_.get(), series_.get(), regions_.get()})
      if (x) x->add_inputs(inputs, with_levels);
  }

  static Request plain(const Request& request) {
    return {request.prediction, false,         request.correction,
            request.random,     request.level, request.weights};
  }

  static Displacement taken(const Displacement& moves, const std::vector<Index>& places) {
    Displacement out;
    for (const auto& [name, steps] : moves) out[name] = steps(places);
    return out;
  }

  using Visit = std::function<void(const Member&, Rows&, const std::vector<Index>&)>;

  // Calls visit(member, its rows, their places). A row whose key is missing has no member.
  void each_member(Rows& rows, const Visit& visit) const {
    const Code* keys =
        keys_ ? rows.known_codes(*keys_, Fault::Cause::unseen_level, keys_->text()) : nullptr;
    std::vector<std::vector<Index>> places(members_.size());
    for (Index i = 0; i < rows.size(); ++i)
      if (const Code key = keys ? keys[i] : 0; key >= 0) places[key].push_back(i);
    for (Index k = 0; k < length(members_); ++k) {
      if (keys && places[k].empty()) continue;
      std::optional<Rows> some;
      if (length(places[k]) < rows.size()) some.emplace(rows.take(places[k]));
      for (const auto& [name, grouping] : members_[k].factors) {
        Rows& own = some ? *some : rows;
        const Code* codes =
            own.known_codes(*grouping, Fault::Cause::unseen_level, grouping->text());
        Rows widened = own.with(name, Vector::NullaryExpr(own.size(), [&](Index i) {
                                  return codes[i] < 0 ? double(NAN) : double(codes[i]);
                                }));
        some.emplace(std::move(widened));
      }
      visit(members_[k], some ? *some : rows, places[k]);
    }
  }

  using Answer = std::function<Matrix(const Member&, Rows&, const std::vector<Index>&)>;

  Matrix gathered(Rows& rows, Index columns, const Answer& answer) const {
    Matrix out = Matrix::Constant(rows.size(), columns, NAN);
    each_member(rows, [&](const Member& member, Rows& own, const std::vector<Index>& places) {
      const Matrix found = answer(member, own, places);
      for (Index i = 0; i < own.size(); ++i) out.row(places[i]) = found.row(i);
    });
    return out;
  }

  template <class Mark>
  void mark(Rows& rows, std::vector<char>& flags, Mark&& own_marks) const {
    each_member(rows, [&](const Member& member, Rows& own, const std::vector<Index>& places) {
      std::vector<char> marks(own.size());
      own_marks(member, own, marks);
      for (Index i = 0; i < own.size(); ++i) flags[places[i]] |= marks[i];
    });
  }

  // A label without samples gets a code that has none.
  static const Code* codes_of(Rows& rows, const Grouping* grouping) {
    if (!grouping) return nullptr;
    const Code* codes = rows.codes(*grouping);
    Code* out = rows.column<Code>();
    std::replace_copy(codes, codes + rows.size(), out, kUnseen, Code(grouping->size()));
    return out;
  }

  // The fixed model's interval, with the week effect and its error added.
  Matrix calibrated(const Member& member, Rows& rows, const Matrix& fixed, double critical,
                    std::vector<std::int64_t>& samples) const {
    const Index n = rows.size();
    const Vector variances = fixed.col(kSe).cwiseAbs2(), zeros = Vector::Zero(n);
    const Parcels parcels{n,
                          rows.numbers(date_),
                          fixed.data(),
                          variances.data(),
                          zeros.data(),
                          codes_of(rows, series_.get()),
                          nullptr,
                          codes_of(rows, regions_.get())};
    Matrix out(n, Index(kIntervalColumns)), effects(n, 2);
    samples.resize(n);
    const Calibrated places{out.col(kEstimate).data(),
                            out.col(kSe).data(),
                            out.col(kLower).data(),
                            out.col(kUpper).data(),
                            effects.col(0).data(),
                            effects.col(1).data(),
                            samples.data()};
    calibrate(ledger_, member.weeks, parcels, 0, critical, places, rows.team());
    out.col(kDf).setConstant(member.df);
    return out;
  }

  Input date_;
  std::vector<Input> inputs_;
  std::shared_ptr<const Grouping> keys_, series_, regions_;
  std::vector<Member> members_;
  SampleLedger ledger_;
};

}  // namespace

double TimeZone::day_of(double instant) const {
  const Index k = std::upper_bound(changes.begin(), changes.end(), instant) - changes.begin();
  return std::floor((instant + offsets[k]) / 86400);
}

std::shared_ptr<const Predictor> read_snapshot(const Value& record, Reader& reader) {
  return std::make_shared<Snapshot>(record, reader);
}

const TimeZone* time_zone_of(const Predictor& model) {
  const auto* snapshot = dynamic_cast<const Snapshot*>(&model);
  return snapshot && snapshot->zone ? &*snapshot->zone : nullptr;
}

}  // namespace silvafit
