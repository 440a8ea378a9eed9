// Q is sparse and has a Cholesky factor of its own, for its determinant and its inverse.
#include <map>

#include "reml/ratio.hpp"
#include "reml/sparse_equations.hpp"

namespace silvafit {
namespace {

class PenaltyPrior final : public Prior {
 public:
  PenaltyPrior(Index penalties, std::vector<PenaltyEntry> entries, Matrix free)
      : count_(penalties),
        entries_(std::move(entries)),
        free_(std::move(free)),
        is_diagonal_(penalties, true) {
    require(penalties >= 1, "a random part needs a penalty");
  }

  std::vector<Parameter> prepare(const Part& part, const Vector& information) override {
    size_ = part.size();
    require(!free_.size() || free_.rows() == size_, "the free directions do not fit their part");
    Vector penalty = Vector::Zero(count_), data = penalty;
    for (const PenaltyEntry& e : entries_) {
      require(e.penalty >= 0 && e.penalty < count_ && std::min(e.row, e.column) >= 0 &&
                  std::max(e.row, e.column) < size_ && std::isfinite(e.value),
              "a penalty has an entry outside its part");
      if (e.row != e.column) is_diagonal_[e.penalty] = false;
      if (e.row == e.column) penalty[e.penalty] += e.value, data[e.penalty] += information[e.row];
    }
    place_entries(part);
    // The traces are differences here, so a lower floor would leave them no digits.
    for (Index j = 0; j < count_; ++j)
      parameters_.push_back(variance_ratio(penalty[j] / data[j], 1e-9));
    return parameters_;
  }

  std::vector<std::pair<Code, Code>> couplings() const override { return placement_->couplings; }
  Matrix free_directions() const override { return free_; }

  Precision precision(const Vector& x) const override {
    Precision q{Vector::Zero(size_), Vector::Zero(length(placement_->couplings)), {}, 0};
    for (Index k = 0; k < length(entries_); ++k) {
      const PenaltyEntry& e = entries_[k];
      (slots_[k] < 0 ? q.diagonal[e.row] : q.couplings[slots_[k]]) += e.value / x[e.penalty];
    }
    return q;
  }

  double factor_flops() const override { return placement_->pattern->flops(); }

  void factorise(Precision& q, Team& team) const override {
    auto factor = std::make_shared<Cholesky>(placement_->pattern);
    factor->values().setZero();
    for (Index i = 0; i < size_; ++i) factor->values()[placement_->diagonal[i]] = q.diagonal[i];
    for (Index c = 0; c < q.couplings.size(); ++c)
      factor->values()[placement_->off_diagonal[c]] = q.couplings[c];
    q.log_determinant = factor->factorise(team) ? factor->log_determinant() : NAN;
    q.factor = std::move(factor);
  }

  void invert(Precision& q, Team& team) const override {
    if (q.inverse.size() == 0) q.factor->selected_inverse(q.inverse, team);
  }

  Sensitivity sensitivity(const Vector& x, const Precision& q,
                          const Posterior& fit) const override {
    const Matrix& theta = fit.coefficients;
    Matrix v = Matrix::Zero(size_, count_ * theta.cols());
    for (Index c = 0; c < theta.cols(); ++c)
      for (const PenaltyEntry& e : entries_) {
        const double scale = e.value / (x[e.penalty] * x[e.penalty]);
        const Index column = e.penalty * theta.cols() + c;
        v(e.row, column) += scale * theta(e.column, c);
        if (e.row != e.column) v(e.column, column) += scale * theta(e.row, c);
      }
    v = q.factor->solve(v);
    Sensitivity out{edf(x, q, fit).cwiseQuotient(x), {}};
    for (Index j = 0; j < count_; ++j)
      out.variates.push_back(v.middleCols(j * theta.cols(), theta.cols()));
    return out;
  }

  Vector values(const Vector& x) const override { return reported(parameters_, x); }

  // A diagonal penalty can be as large as it likes without hiding the others, so where its
  // variance is zero the fit goes well below the optimiser's floor.
  Vector locate(const Vector& values) override {
    Vector x = located(parameters_, values);
    for (Index j = 0; j < count_; ++j)
      if (is_diagonal_[j] && values[j] == 0) x[j] = variance_ratio(parameters_[j].start).lower;
    return x;
  }

  // tr[(Q⁻¹ − C⁻¹)Sⱼ] / γⱼ
  Vector edf(const Vector& x, const Precision& q, const Posterior& fit) const override {
    const Vector& inverse = q.inverse;
    Vector sums = Vector::Zero(count_);
    for (Index k = 0; k < length(entries_); ++k) {
      const PenaltyEntry& e = entries_[k];
      const Index c = slots_[k];
      const double gain =
          c < 0 ? inverse[placement_->diagonal[e.row]] - fit.inverse_diagonal[e.row]
                : 2 * (inverse[placement_->off_diagonal[c]] - fit.inverse_couplings[c]);
      sums[e.penalty] += e.value / x[e.penalty] * gain;
    }
    return sums.cwiseMax(0);
  }

 private:
  void place_entries(const Part& part) {
    std::map<std::pair<Code, Code>, Index> known;
    std::vector<std::pair<Code, Code>> pairs;
    for (const PenaltyEntry& e : entries_) {
      slots_.push_back(-1);
      if (e.row == e.column) continue;
      const auto [entry, fresh] = known.try_emplace(std::minmax(e.row, e.column), length(pairs));
      if (fresh) pairs.push_back(entry->first);
      slots_.back() = entry->second;
    }
    placement_.emplace(BlockSparse(std::make_shared<Layout>(std::vector{part})), std::move(pairs),
                       Team());
  }

  Index count_, size_ = 0;
  std::vector<PenaltyEntry> entries_;
  Matrix free_;
  std::vector<bool> is_diagonal_;
  std::vector<Index> slots_;  // Each entry's coupling; negative on the diagonal.
  std::optional<Placement> placement_;
  std::vector<Parameter> parameters_;
};

}  // namespace

std::unique_ptr<Prior> penalty_prior(Index penalties, std::vector<PenaltyEntry> entries,
                                     Matrix free_directions) {
  return std::make_unique<PenaltyPrior>(penalties, std::move(entries), std::move(free_directions));
}

}  // namespace silvafit
