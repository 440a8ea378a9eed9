// Q falls into independent groups of coefficients, and each group is treated as a dense matrix.
#include <numeric>

#include "factor/dense.hpp"
#include "reml/ratio.hpp"

namespace silvafit {
namespace {

struct Group {
  std::vector<Code> members;
  std::vector<PenaltyEntry> entries;  // Rows and columns count within the group.
  Index first_coupling = 0;           // All its pairs are couplings, column after column.
};

std::vector<Group> connected_groups(Index size, const std::vector<PenaltyEntry>& entries) {
  std::vector<Code> root(size), group_of(size, -1), place(size);
  std::iota(root.begin(), root.end(), 0);
  const auto find = [&](Code i) {
    while (root[i] != i) i = root[i] = root[root[i]];
    return i;
  };
  for (const PenaltyEntry& e : entries) root[find(e.row)] = find(e.column);
  std::vector<Group> groups;
  for (Code i = 0; i < size; ++i) {
    Code& group = group_of[find(i)];
    if (group < 0) group = Code(groups.size()), groups.emplace_back();
    place[i] = Code(groups[group].members.size());
    groups[group].members.push_back(i);
  }
  for (const PenaltyEntry& e : entries) {
    const auto [column, row] = std::minmax(place[e.row], place[e.column]);
    groups[group_of[find(e.row)]].entries.push_back({e.penalty, row, column, e.value});
  }
  return groups;
}

class PenaltyPrior final : public Prior {
 public:
  PenaltyPrior(Index penalties, std::vector<PenaltyEntry> entries)
      : count_(penalties), entries_(std::move(entries)) {
    require(penalties >= 1, "a random part needs a penalty");
  }

  std::vector<Parameter> prepare(const Part& part, const Vector& information) override {
    size_ = part.size();
    Vector penalty = Vector::Zero(count_), data = penalty;
    is_diagonal_.assign(count_, true);
    for (const PenaltyEntry& e : entries_) {
      require(e.penalty >= 0 && e.penalty < count_ && std::min(e.row, e.column) >= 0 &&
                  std::max(e.row, e.column) < size_ && std::isfinite(e.value),
              "a penalty has an entry outside its part");
      if (e.row != e.column) is_diagonal_[e.penalty] = false;
      if (e.row == e.column) penalty[e.penalty] += e.value, data[e.penalty] += information[e.row];
    }
    groups_ = connected_groups(size_, entries_);
    for (Group& group : groups_) {
      const Index width = length(group.members);
      require(width <= 5000, "a penalty may join at most 5,000 coefficients");
      group.first_coupling = std::exchange(couplings_, couplings_ + width * (width - 1) / 2);
    }
    // The traces are differences here, so a lower floor would leave them no digits.
    for (Index j = 0; j < count_; ++j)
      parameters_.push_back(variance_ratio(penalty[j] / data[j], 1e-9));
    return parameters_;
  }

  std::vector<std::pair<Code, Code>> couplings() const override {
    std::vector<std::pair<Code, Code>> pairs;
    for (const Group& group : groups_)
      each_pair(group, [&](Index i, Index j, Index) {
        pairs.emplace_back(group.members[i], group.members[j]);
      });
    return pairs;
  }

  Precision precision(const Vector& x) const override {
    Precision q{Vector(size_), Vector(couplings_), {}, 0};
    for (const Group& group : groups_) {
      Matrix own = lower_precision(group, x);
      q.diagonal(group.members) = own.diagonal();
      each_pair(group, [&](Index i, Index j, Index c) { q.couplings[c] = own(i, j); });
      q.log_determinant += dense::factorise(own) ? 2 * own.diagonal().array().log().sum() : NAN;
    }
    return q;
  }

  Sensitivity sensitivity(const Vector& x, const Precision& q,
                          const Posterior& fit) const override {
    Sensitivity out{edf(x, q, fit).cwiseQuotient(x), {}};
    const Index responses = fit.coefficients.cols();
    out.variates.assign(count_, Matrix::Zero(size_, responses));
    for (const Group& group : groups_) {
      Matrix l = lower_precision(group, x), v = Matrix::Zero(l.rows(), count_ * responses);
      dense::factorise(l);
      for (const PenaltyEntry& e : group.entries) {
        auto own = v.middleCols(e.penalty * responses, responses);
        const double scale = e.value / (x[e.penalty] * x[e.penalty]);
        own.row(e.row) += scale * fit.coefficients.row(group.members[e.column]);
        if (e.row != e.column)
          own.row(e.column) += scale * fit.coefficients.row(group.members[e.row]);
      }
      dense::solve_lower(l, v);
      dense::solve_upper(l, v);
      for (Index j = 0; j < count_; ++j)
        for (Index i = 0; i < l.rows(); ++i)
          out.variates[j].row(group.members[i]) = v.block(i, j * responses, 1, responses);
    }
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
  Vector edf(const Vector& x, const Precision&, const Posterior& fit) const override {
    Vector sums = Vector::Zero(count_);
    for (const Group& group : groups_) {
      Matrix l = lower_precision(group, x), gain = Matrix::Zero(l.rows(), l.rows());
      dense::factorise(l);
      dense::invert_product(l, gain);
      gain.diagonal() -= fit.inverse_diagonal(group.members);
      each_pair(group, [&](Index i, Index j, Index c) { gain(i, j) -= fit.inverse_couplings[c]; });
      for (const PenaltyEntry& e : group.entries)
        sums[e.penalty] +=
            (e.row == e.column ? 1 : 2) * e.value / x[e.penalty] * gain(e.row, e.column);
    }
    return sums.cwiseMax(0);
  }

 private:
  template <class Visit>
  static void each_pair(const Group& group, Visit&& visit) {
    for (Index j = 0, coupling = group.first_coupling; j < length(group.members); ++j)
      for (Index i = j + 1; i < length(group.members); ++i) visit(i, j, coupling++);
  }

  static Matrix lower_precision(const Group& group, const Vector& x) {
    Matrix q = Matrix::Zero(length(group.members), length(group.members));
    for (const PenaltyEntry& e : group.entries) q(e.row, e.column) += e.value / x[e.penalty];
    return q;
  }

  Index count_, size_ = 0, couplings_ = 0;
  std::vector<PenaltyEntry> entries_;
  std::vector<Group> groups_;
  std::vector<bool> is_diagonal_;
  std::vector<Parameter> parameters_;
};

}  // namespace

std::unique_ptr<Prior> penalty_prior(Index penalties, std::vector<PenaltyEntry> entries) {
  return std::make_unique<PenaltyPrior>(penalties, std::move(entries));
}

}  // namespace silvafit
