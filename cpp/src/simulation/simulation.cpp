#include "silvafit/simulation.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

#include "silvafit/family.hpp"
#include "support/vectors.hpp"

namespace silvafit {
namespace {

using Kind = Simulation::Step::Kind;

constexpr Index kRowsInTask = 2048;
constexpr int kMostSplines = BSplines::max_degree + 1;

template <class T>
T of_row(const std::vector<T>& values, Index row) {
  return values[length(values) == 1 ? 0 : row];
}

void add_scaled(double weight, const double* lanes, double* __restrict sum) {
  with_widest_vectors([=](auto) {
    for (Index i = 0; i < kLanes; ++i) sum[i] += weight * lanes[i];
  });
}

// The non-zero B-splines of one margin in each lane. The default is a margin that is not there.
struct Basis {
  Code first[kLanes] = {};
  double values[kLanes * kMostSplines] = {1};
  Index count = 1, stride = 0, lane_step = 0;

  const double* in(Index lane) const { return values + lane * lane_step * count; }
  Index start(Index lane) const { return first[lane * lane_step] * stride; }
};

// Calls visit(entry's offset, weight) for each non-zero of the tensor in one lane.
template <class Visit>
void each_product(const Basis& a, const Basis& b, const Basis& c, Index lane, Visit&& visit) {
  const Index start = a.start(lane) + b.start(lane) + c.start(lane);
  const double *x = a.in(lane), *y = b.in(lane), *z = c.in(lane);
  for (Index k = 0; k < c.count; ++k)
    for (Index j = 0; j < b.count; ++j)
      for (Index i = 0; i < a.count; ++i)
        visit(start + i * a.stride + j * b.stride + k * c.stride, x[i] * (y[j] * z[k]));
}

// The rows of each cell, and runs of whole cells that are each a task's worth.
struct Cells {
  Cells(const Index* cells, Index rows, Index count) : starts(count + 1, 0), order(rows), runs{0} {
    for (Index row = 0; row < rows; ++row) {
      require(cells[row] >= 0 && cells[row] < count, "no such cell");
      ++starts[cells[row] + 1];
    }
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<Index> next = starts;
    for (Index row = 0; row < rows; ++row) order[next[cells[row]]++] = row;
    for (Index cell = 1; cell <= count; ++cell)
      if (cell == count || starts[cell] - starts[runs.back()] >= kRowsInTask) runs.push_back(cell);
  }

  std::vector<Index> starts, order, runs;
};

}  // namespace

// One task's working memory: every step's value in one block of draws, for the current row.
class Simulation::Lanes {
 public:
  Lanes(const Simulation& simulation, const Draws& draws, Index block, const Vector& tables)
      : plan_(simulation),
        draws_(draws),
        block_(block),
        tables_(tables.data() + block * simulation.table_starts_.back() * kLanes),
        memory_(simulation.slot_count_ * kLanes),
        results_(simulation.steps_.size()) {
    for (const Index step : plan_.once_) run(step, 0);
  }

  void run_row(Index row) {
    for (const Index step : plan_.each_row_) run(step, row);
  }

  const double* output(Index k) const { return results_[plan_.outputs_[k]]; }

 private:
  void run(Index index, Index row) {
    const Step& step = plan_.steps_[index];
    double* out = memory_.data() + plan_.slots_[index] * kLanes;
    results_[index] = out;
    if (step.kind == Kind::function) {
      const double* operands[3];
      for (Index k = 0; k < length(step.operands); ++k) operands[k] = results_[step.operands[k]];
      step.function(operands, out);
    } else if (step.kind == Kind::operation) {
      const double *x = results_[step.operands.front()], *y = results_[step.operands.back()];
      alignas(64) double logs[kLanes];
      if (step.operation == Operation::power) apply(Operation::log, x, x, nullptr, logs, kLanes);
      apply(step.operation, x, y, logs, out, kLanes);
    } else if (step.kind == Kind::response) {
      const Family family{Family::Kind(step.number), step.values[0]};
      const auto operand = [&](int k, Index i) { return results_[step.operands[k]][i]; };
      for (Index i = 0; i < kLanes; ++i)
        out[i] =
            family.draw(operand(0, i), operand(1, i), std::bit_cast<std::uint64_t>(operand(2, i)));
    } else if (step.kind == Kind::given) {
      std::fill_n(out, plan_.widths_[index], of_row(step.values, row));
    } else if (step.kind == Kind::normal) {
      const Index place = step.places.empty() ? row : of_row(step.places, row);
      draws_.normals(block_, static_cast<std::uint32_t>(step.number), place, out);
    } else if (const Index place = of_row(step.places, row); place < 0) {
      std::fill_n(out, kLanes, 0.0);
    } else {
      const double* entries = tables_ + (plan_.table_starts_[step.number] + place) * kLanes;
      if (step.kind == Kind::entry) {
        results_[index] = entries;
      } else {
        surface(step, entries, out);
      }
    }
  }

  void surface(const Step& step, const double* entries, double* out) {
    if (bases_.empty()) bases_.resize(kMostMargins + 1);
    const Basis* used[] = {&bases_.back(), &bases_.back(), &bases_.back()};
    bool drawn = false;
    for (Index k = 0; k < length(step.margins); ++k) {
      const auto& [splines, stride] = step.margins[k];
      Basis& basis = bases_[k];
      basis.count = splines.degree() + 1;
      basis.stride = stride;
      basis.lane_step = plan_.steps_[step.operands[k]].kind != Kind::given;
      splines.evaluate(results_[step.operands[k]], basis.lane_step ? kLanes : 1, 0, basis.first,
                       basis.values);
      drawn = drawn || basis.lane_step;
      used[k] = &basis;
    }
    if (!drawn) {
      std::fill_n(out, kLanes, 0.0);
      each_product(*used[0], *used[1], *used[2], 0, [&](Index entry, double weight) {
        add_scaled(weight, entries + entry * kLanes, out);
      });
      return;
    }
    for (Index lane = 0; lane < kLanes; ++lane) {
      double sum = 0;
      each_product(*used[0], *used[1], *used[2], lane, [&](Index entry, double weight) {
        sum += weight * entries[entry * kLanes + lane];
      });
      out[lane] = sum;
    }
  }

  const Simulation& plan_;
  Draws draws_;
  Index block_;
  const double* tables_;
  Vector memory_;
  std::vector<const double*> results_;
  std::vector<Basis> bases_;
};

// All the tables' entries for one block of draws, and then for the next.
Vector Simulation::by_block(const Draws& draws, const Tables& tables) const {
  draws.check();
  require(tables.size() == table_sizes_.size(), "the number of tables is wrong");
  Vector packed = Vector::Zero(draws.blocks() * table_starts_.back() * kLanes);
  double* out = packed.data();
  for (Index block = 0; block < draws.blocks(); ++block)
    for (Index table = 0; table < length(tables); ++table)
      for (Index entry = 0; entry < table_sizes_[table]; ++entry, out += kLanes)
        std::copy_n(tables[table] + entry * draws.count + block * kLanes, draws.width(block), out);
  return packed;
}

double Simulation::flops(const Draws& draws, Index rows) const {
  return 10.0 * static_cast<double>(draws.blocks() * kLanes) * static_cast<double>(rows) *
         static_cast<double>(length(each_row_) + 1);
}

void Simulation::values(const Draws& draws, const Tables& tables, Index first_row, Index count,
                        double* out, Team& team) const {
  require(first_row >= 0 && count >= 0 && count <= rows_ - first_row, "no such rows");
  const Vector packed = by_block(draws, tables);
  const Index runs = (count + kRowsInTask - 1) / kRowsInTask;
  team.each(runs * draws.blocks(), flops(draws, count), [&](Index task) {
    const Index block = task / runs, first = task % runs * kRowsInTask;
    Lanes lanes(*this, draws, block, packed);
    for (Index i = first; i < std::min(first + kRowsInTask, count); ++i) {
      lanes.run_row(first_row + i);
      std::copy_n(lanes.output(0), draws.width(block), out + i * draws.count + block * kLanes);
    }
  });
}

void Simulation::sums(const Draws& draws, const Tables& tables, const double* weights,
                      const Index* cells, Index cell_count, double* out, Team& team) const {
  require(cell_count >= 0, "no such cell");
  const Vector packed = by_block(draws, tables);
  const Cells sorted(cells, rows_, cell_count);
  const Index runs = rows_ > 0 ? length(sorted.runs) - 1 : 0;
  if (runs == 0) std::fill_n(out, outputs() * cell_count * draws.count, 0.0);
  team.each(runs * draws.blocks(), flops(draws, rows_), [&](Index task) {
    const Index block = task / runs, run = task % runs;
    Lanes lanes(*this, draws, block, packed);
    Vector sum(outputs() * kLanes);
    for (Index cell = sorted.runs[run]; cell < sorted.runs[run + 1]; ++cell) {
      sum.setZero();
      for (Index i = sorted.starts[cell]; i < sorted.starts[cell + 1]; ++i) {
        if (i % kRowsInTask == 0) team.poll();
        if (weights[sorted.order[i]] == 0) continue;
        lanes.run_row(sorted.order[i]);
        for (Index k = 0; k < outputs(); ++k)
          add_scaled(weights[sorted.order[i]], lanes.output(k), sum.data() + k * kLanes);
      }
      for (Index k = 0; k < outputs(); ++k)
        std::copy_n(sum.data() + k * kLanes, draws.width(block),
                    out + (k * cell_count + cell) * draws.count + block * kLanes);
    }
  });
}

}  // namespace silvafit
