// Checks a simulation's steps, and plans when each runs and where it writes.
#include <algorithm>

#include "silvafit/family.hpp"
#include "silvafit/simulation.hpp"
#include "support/vectors.hpp"

namespace silvafit {
namespace {

// Bit k of `Uniform` says that operand k has one value for all lanes, which is its first.
template <unsigned Uniform>
void multiply_add(const double* const* x, double* __restrict out) {
  const double *a = x[0], *b = x[1], *c = x[2];
  with_widest_vectors([=](auto) {
    const double first[] = {*a, *b, *c};
    for (Index i = 0; i < kLanes; ++i)
      out[i] = (Uniform & 1 ? first[0] : a[i]) * (Uniform & 2 ? first[1] : b[i]) +
               (Uniform & 4 ? first[2] : c[i]);
  });
}

constexpr LaneFunction kMultiplyAdd[] = {multiply_add<0>, multiply_add<1>, multiply_add<2>,
                                         multiply_add<3>, multiply_add<4>, multiply_add<5>,
                                         multiply_add<6>, multiply_add<7>};

void where(const double* const* x, double* __restrict out) {
  const double *condition = x[0], *a = x[1], *b = x[2];
  for (Index i = 0; i < kLanes; ++i) {
    const double chosen = a[i], other = b[i];
    out[i] = condition[i] != 0 ? chosen : other;
  }
}

}  // namespace

using Kind = Simulation::Step::Kind;

Simulation::Step::Step(std::string_view name, std::vector<Index> earlier_steps)
    : operands(std::move(earlier_steps)) {
  if (name == "given") {
    kind = Kind::given;
  } else if (name == "normal") {
    kind = Kind::normal;
  } else if (name == "entry") {
    kind = Kind::entry;
  } else if (name == "surface") {
    kind = Kind::surface;
  } else if (name == "response") {
    kind = Kind::response;
  } else if (const auto known = operation_named(name)) {
    kind = Kind::operation;
    operation = *known;
    require(length(operands) == operand_count(operation),
            "an operation has the wrong number of operands");
  } else {
    require(length(operands) == 3 && (name == "where" || name == "multiply_add"),
            "a simulation has no such function");
    function = name == "where" ? where : kMultiplyAdd[0];
  }
}

Simulation::Simulation(Index rows, std::vector<Step> steps, std::vector<Index> table_sizes,
                       std::vector<Index> outputs)
    : rows_(rows),
      steps_(std::move(steps)),
      table_sizes_(std::move(table_sizes)),
      table_starts_{0},
      outputs_(std::move(outputs)) {
  require(rows >= 0 && !outputs_.empty(), "a simulation needs rows and an output");
  for (const Index size : table_sizes_) {
    require(size >= 0 && size <= INT32_MAX, "a table has an impossible size");
    table_starts_.push_back(table_starts_.back() + size);
  }
  for (Index step = 0; step < length(steps_); ++step) check(step);
  for (const Index step : outputs_) require(step >= 0 && step < length(steps_), "no such output");
  schedule();
  spare_uniform_lanes();
}

void Simulation::check(Index index) const {
  const Step& step = steps_[index];
  const auto fits = [&](const auto& own) { return length(own) == 1 || length(own) == rows_; };
  for (const Index operand : step.operands)
    require(operand >= 0 && operand < index, "an operand must be an earlier step");
  if (step.kind == Kind::given) require(fits(step.values), "a column has the wrong length");
  if (step.kind == Kind::normal) {
    require(step.number >= 0 && step.number <= INT32_MAX, "no such stream");
    require(step.places.empty() || fits(step.places), "a column has the wrong length");
  }
  if (step.kind == Kind::response)
    require(length(step.operands) == 3 && length(step.values) == 1 && step.number >= 0 &&
                step.number <= Index(Family::Kind::cloglog),
            "no such family");
  if (step.kind != Kind::entry && step.kind != Kind::surface) return;
  require(step.number >= 0 && step.number < length(table_sizes_), "no such table");
  require(fits(step.places), "a column has the wrong length");
  require(length(step.margins) == length(step.operands) && length(step.margins) <= kMostMargins &&
              step.margins.empty() == (step.kind == Kind::entry),
          "a surface needs one to three margins, each with an operand");
  Index room = table_sizes_[step.number];
  for (const auto& [splines, stride] : step.margins) {
    require(stride > 0 && stride <= INT32_MAX, "a stride must be positive");
    room -= (splines.columns() - 1) * stride;
  }
  for (const Index place : step.places) require(place < std::max<Index>(room, 0), "no such entry");
}

// A slot is used again after its value's last reader, which keeps the lanes in the first cache.
void Simulation::schedule() {
  const Index count = length(steps_);
  std::vector<Index> last_reader(count, -1), free;
  for (const Index step : outputs_) last_reader[step] = count;
  for (Index step = count - 1; step >= 0; --step)
    if (last_reader[step] >= 0)
      for (const Index x : steps_[step].operands) last_reader[x] = std::max(last_reader[x], step);
  std::vector<bool> by_row(count, false);
  slots_.assign(count, -1);
  for (Index index = 0; index < count; ++index) {
    if (last_reader[index] < 0) continue;
    const Step& step = steps_[index];
    by_row[index] = step.kind == Kind::normal || length(step.values) > 1 ||
                    length(step.places) > 1 ||
                    std::ranges::any_of(step.operands, [&](Index x) -> bool { return by_row[x]; });
    (by_row[index] ? each_row_ : once_).push_back(index);
    if (!by_row[index] || free.empty()) free.push_back(slot_count_++);
    slots_[index] = free.back();
    free.pop_back();
    for (const Index x : step.operands) {
      if (!by_row[x] || last_reader[x] != index) continue;
      free.push_back(slots_[x]);
      last_reader[x] = count;
    }
  }
}

// A given value is copied to every lane only if some reader needs it there.
void Simulation::spare_uniform_lanes() {
  widths_.assign(steps_.size(), 1);
  for (const Index step : outputs_) widths_[step] = kLanes;
  for (Step& step : steps_) {
    if (step.kind < Kind::response) continue;
    unsigned uniform = 0;
    for (Index k = 0; k < length(step.operands); ++k)
      uniform |= unsigned{steps_[step.operands[k]].kind == Kind::given} << k;
    if (step.function == kMultiplyAdd[0]) {
      step.function = kMultiplyAdd[uniform];
    } else {
      for (const Index x : step.operands) widths_[x] = kLanes;
    }
  }
}

}  // namespace silvafit
