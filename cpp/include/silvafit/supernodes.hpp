#pragma once

#include "silvafit/layout.hpp"
#include "silvafit/team.hpp"

namespace silvafit {

/// The pattern of the Cholesky factor L of C in a fill-reducing order, as dense panels.
///
/// A supernode's panel has its diagonal block on top and the rows `below` under it. Small leaves
/// with one pattern are batched: their panels lie side by side, so that a thousand plots update
/// the border above them in one matrix product.
class Supernodes {
 public:
  /// The part of one supernode's L₂₁L₂₁' that falls in the columns of a later one.
  struct Update {
    Code source, target;
    Code begin, end;  ///< The source's rows below that are columns of the target.
    Index places;     ///< Where `places()` has the target's panel row of each row from `begin` on.
    bool contiguous;  ///< Those rows follow one another.
  };

  struct Supernode {
    Index start;   ///< Its first column, in elimination order.
    Index width;   ///< Of one diagonal block.
    Index count;   ///< Of diagonal blocks; more than 1 in a batch of leaves.
    Index offset;  ///< Of its panel's values.
    std::vector<Code> below;
    Index first_update = 0, last_update = 0;

    Index columns() const { return width * count; }
    Index height() const { return width + length(below); }
  };

  /// Supernodes that depend only on earlier stages, and their updates gathered by target.
  struct Stage {
    std::vector<Code> supernodes;
    std::vector<std::vector<Code>> updates_by_target;
    double flops = 0;
  };

  /// Where the tile between two nodes, or one entry, lies: entry (i, j) is at
  /// offset + i · row_step + j · column_step.
  struct Place {
    Index offset;
    Code row_step, column_step;
  };

  /// `edges` are the pairs of nodes that C joins. Throws if L would not fit in memory, and
  /// std::length_error if it has more than the entries allowed.
  Supernodes(const Layout& layout, const std::vector<std::pair<Code, Code>>& edges,
             const Team& team, double allowed_entries = INFINITY);

  Index size() const { return length(position_); }
  Index storage() const { return storage_; }
  double flops() const { return flops_; }
  const Supernode& operator[](Index s) const { return supernodes_[s]; }
  const std::vector<Supernode>& all() const { return supernodes_; }
  const std::vector<Update>& updates() const { return updates_; }
  const std::vector<Stage>& stages() const { return stages_; }
  const Code* places(const Update& update) const { return places_.data() + update.places; }

  /// A coefficient's column in elimination order, and a column's coefficient and supernode.
  Index position(Index coefficient) const { return position_[coefficient]; }
  Index coefficient(Index column) const { return coefficient_[column]; }
  Index owner(Index column) const { return owner_[column]; }

  /// The place of the tile whose first entry joins these two coefficients.
  Place place(Index row, Index column) const;

  MatrixView panel(Vector& values, const Supernode& s) const {
    return {values.data() + s.offset, s.height(), s.columns(), Eigen::OuterStride<>(s.height())};
  }
  ConstMatrixView panel(const Vector& values, const Supernode& s) const {
    return {values.data() + s.offset, s.height(), s.columns(), Eigen::OuterStride<>(s.height())};
  }

 private:
  void list_updates(Index source);
  void schedule();

  std::vector<Supernode> supernodes_;
  std::vector<Update> updates_;
  std::vector<Code> places_, position_, coefficient_, owner_;
  std::vector<Stage> stages_;
  Index storage_ = 0;
  double flops_ = 0;
};

}  // namespace silvafit
