#include "reml/ratio.hpp"

namespace silvafit {
namespace {

class DiagonalPrior final : public Prior {
 public:
  DiagonalPrior(Matrix penalties, bool shared) : penalties_(std::move(penalties)), shared_(shared) {
    require(penalties_.size() > 0 && penalties_.allFinite() && penalties_.minCoeff() >= 0 &&
                penalties_.rowwise().sum().minCoeff() > 0,
            "every coefficient of a random part needs a positive penalty");
  }

  std::vector<Parameter> prepare(const Part& part, const Vector& information) override {
    require(part.width == penalties_.rows(), "a table of penalties does not fit its part");
    part_ = part;
    const Vector typical = information.reshaped(part.width, part.levels).rowwise().mean();
    parameters_.clear();
    for (Index set = 0; set < (shared_ ? 1 : part.levels); ++set)
      for (Index j = 0; j < penalties_.cols(); ++j)
        parameters_.push_back(variance_ratio(unit(penalties_.col(j), typical)));
    return parameters_;
  }

  Precision precision(const Vector& x) const override {
    const Index sets = x.size() / penalties_.cols();
    const Matrix own = penalties_.lazyProduct(x.cwiseInverse().reshaped(penalties_.cols(), sets));
    Precision q{Vector(part_.size()), {}, {}};
    for (Index i = 0; i < own.size(); ++i)
      for (Index j = i; j < part_.size(); j += own.size()) q.diagonal[j] = own(i);
    q.log_determinant = own.array().log().sum() * static_cast<double>(part_.levels / sets);
    return q;
  }

  Sensitivity sensitivity(const Vector& x, const Precision& q,
                          const Posterior& fit) const override {
    Sensitivity out{edf(x, q, fit).cwiseQuotient(x), {}};
    out.variates.assign(x.size(), Matrix::Zero(part_.size(), fit.coefficients.cols()));
    out.deduction.setZero(x.size(), x.size());
    const Vector squares = fit.coefficients.rowwise().squaredNorm() / fit.sigma2;
    const Vector bends = by_set(2 * (fit.edf - q.diagonal.cwiseProduct(squares)));
    const Vector edf_squares = by_set(fit.edf.cwiseAbs2());
    // The deduction is tr(P ∂V P ∂V) from the diagonal of C⁻¹A alone, which is most of it in these
    // coordinates, less the part of the Hessian that comes from G not being linear in γ.
    each_share(x, q, [&](Index j, Index i, double share) {
      for (Index c = 0; c < fit.coefficients.cols(); ++c)
        for (Index row = i; row < part_.size(); row += bends.size())
          out.variates[j](row, c) = share / x[j] * fit.coefficients(row, c);
      for (Index own = 0, k = j - j % penalties_.cols(); own < penalties_.cols(); ++own, ++k) {
        const double other = penalties_(i % part_.width, own) / (x[k] * q.diagonal[i]);
        out.deduction(j, k) +=
            share * (edf_squares[i] * other - bends[i] * (other - (j == k))) / (x[j] * x[k]);
      }
    });
    return out;
  }

  Vector values(const Vector& x) const override { return reported(parameters_, x); }
  Vector locate(const Vector& values) override { return located(parameters_, values); }

  Vector edf(const Vector& x, const Precision& q, const Posterior& fit) const override {
    Vector sums = Vector::Zero(x.size());
    const Vector own = by_set(fit.edf);
    each_share(x, q, [&](Index j, Index i, double share) { sums[j] += share * own[i]; });
    return sums;
  }

 private:
  // The geometric mean of the ratios that would shrink each coefficient by half.
  static double unit(const Vector& penalty, const Vector& information) {
    const double least = 1e-6 * (penalty.array() > 0).select(information, 0).maxCoeff();
    double sum = 0, count = 0;
    for (Index i = 0; i < penalty.size(); ++i)
      if (penalty[i] > 0) sum += std::log(penalty[i] / (information[i] + least)), ++count;
    return std::exp(sum / count);
  }

  // Levels that share their parameters count as one, with the sums of their values.
  Vector by_set(Vector values) const {
    if (!shared_) return values;
    return Eigen::Map<Matrix>(values.data(), part_.width, part_.levels).rowwise().sum();
  }

  // Calls visit(parameter, coefficient of a set, the parameter's share of its precision).
  template <class Visit>
  void each_share(const Vector& x, const Precision& q, Visit&& visit) const {
    for (Index level = 0; level < (shared_ ? 1 : part_.levels); ++level)
      for (Index k = 0; k < penalties_.cols(); ++k) {
        const Index j = level * penalties_.cols() + k, first = level * part_.width;
        for (Index i = 0; i < part_.width; ++i)
          visit(j, first + i, penalties_(i, k) / (x[j] * q.diagonal[first + i]));
      }
  }

  Matrix penalties_;
  bool shared_;
  Part part_;
  std::vector<Parameter> parameters_;
};

}  // namespace

std::unique_ptr<Prior> diagonal_prior(Matrix penalties, bool shared) {
  return std::make_unique<DiagonalPrior>(std::move(penalties), shared);
}

}  // namespace silvafit
