// A model's value for every row in every draw, streamed: one row is run for a block of draws at a
// time, so what all rows share lies along the vector lanes and nothing of size rows × draws exists.
#pragma once

#include <string_view>

#include "silvafit/bspline.hpp"
#include "silvafit/expression.hpp"
#include "silvafit/random.hpp"

namespace silvafit {

/// Writes kLanes results from kLanes values of each operand. `out` is none of the operands.
using LaneFunction = void (*)(const double* const* operands, double* out);

class Simulation {
 public:
  static constexpr Index kMostMargins = 3;

  /// `values` and `places` have one entry a row, or one for all. A negative place gives zero.
  struct Step {
    enum class Kind {
      given,     ///< The row's number among `values`.
      normal,    ///< The standard normal in stream `number` of the row, or of its place if any.
      entry,     ///< The entry of table `number` at the row's place.
      surface,   ///< Σ B(x)·entry: a tensor of B-splines, whose entries start at the row's place.
      response,  ///< A draw from family `number` with the shape `values`, given η, φ and a seed.
      operation,  ///< One of an expression's, on the operands.
      function,   ///< x·y + z, or y where x is not 0 and else z.
    };
    struct Margin {
      BSplines splines;
      Index stride;
    };

    /// `name` is one of the first five kinds, "multiply_add", "where", or an operation's.
    Step(std::string_view name, std::vector<Index> earlier_steps);

    Kind kind = Kind::function;
    Operation operation = Operation::add;
    LaneFunction function = nullptr;
    std::vector<Index> operands;
    Index number = 0;
    std::vector<double> values;
    std::vector<Index> places;
    std::vector<Margin> margins;
  };

  /// Each table holds size × draws.count numbers that the rows share, entry after entry.
  using Tables = std::vector<const double*>;

  /// Checks every size and index.
  Simulation(Index rows, std::vector<Step> steps, std::vector<Index> table_sizes,
             std::vector<Index> outputs);

  Index rows() const { return rows_; }
  Index outputs() const { return length(outputs_); }
  const std::vector<Index>& table_sizes() const { return table_sizes_; }

  /// The first output for some rows. Writes count × draws.count.
  void values(const Draws& draws, const Tables& tables, Index first_row, Index count, double* out,
              Team& team) const;

  /// Σ weight·output over the rows of each cell. Writes outputs × cell_count × draws.count.
  void sums(const Draws& draws, const Tables& tables, const double* weights, const Index* cells,
            Index cell_count, double* out, Team& team) const;

 private:
  class Lanes;
  void check(Index step) const;
  void schedule();
  void spare_uniform_lanes();
  Vector by_block(const Draws& draws, const Tables& tables) const;
  double flops(const Draws& draws, Index rows) const;

  Index rows_;
  std::vector<Step> steps_;
  std::vector<Index> table_sizes_, table_starts_, outputs_;
  std::vector<Index> once_, each_row_;  ///< The steps that the outputs need, by how often they run.
  std::vector<Index> slots_;            ///< Where each step writes.
  std::vector<Index> widths_;           ///< How many lanes of a given value are read.
  Index slot_count_ = 0;
};

}  // namespace silvafit
