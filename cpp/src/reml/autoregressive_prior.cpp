// With r = ρ^gap and s = 1 − r², each effect is r times the one before plus an innovation of
// variance γs. So Q = B'S⁻¹B/γ, with B unit lower bidiagonal: it is tridiagonal over any gaps.
//
// The parameters are γ and atanh ρ, where ρ is taken over the gaps' greatest common divisor. A
// series visited every second step cannot tell ρ from −ρ, and gets the positive one, unless
// it is given a negative one to hold.
#include <numeric>

#include "reml/ratio.hpp"

namespace silvafit {
namespace {

class AutoregressivePrior final : public Prior {
 public:
  explicit AutoregressivePrior(std::vector<double> gaps) : gaps_(std::move(gaps)) {
    require(!gaps_.empty() && gaps_[0] == 0, "an AR(1) series must start with a gap of 0");
    std::int64_t divisor = 0;
    for (const double gap : gaps_) {
      require(gap >= 0 && gap < 1e15 && gap == std::floor(gap), "gaps must be whole numbers");
      divisor = std::gcd(divisor, static_cast<std::int64_t>(gap));
    }
    divisor_ = static_cast<double>(std::max<std::int64_t>(divisor, 1));
    for (double& gap : gaps_) gap /= divisor_;
  }

  std::vector<Parameter> prepare(const Part& part, const Vector& information) override {
    require(part.width == 1 && part.levels == length(gaps_), "the gaps do not fit the part");
    ratio_ = variance_ratio(1 / information.mean());
    std::vector<double> steps;
    std::ranges::copy_if(gaps_, std::back_inserter(steps), [](double gap) { return gap > 0; });
    std::ranges::sort(steps);
    const double typical = steps.empty() ? 1 : steps[steps.size() / 2];
    // Nearer to 1 the series is a random walk whose gradient is lost in rounding.
    const double highest = std::atanh(std::pow(1 - 1e-5, 1 / typical));
    const double lowest = std::fmod(divisor_, 2) == 0 ? 0 : -highest;
    return {ratio_, {false, lowest, highest, std::atanh(std::pow(0.5, 1 / typical))}};
  }

  std::vector<std::pair<Code, Code>> couplings() const override {
    std::vector<std::pair<Code, Code>> pairs;
    for (Code i = 1; i < length(gaps_); ++i)
      if (gaps_[i] > 0) pairs.emplace_back(i, i - 1);
    return pairs;
  }

  Precision precision(const Vector& x) const override {
    const std::vector<Step> chain = steps(x[1]);
    Precision q{Vector::Zero(length(chain)), Vector(couplings().size()), {}, 0};
    for (Index i = 0, c = 0; i < length(chain); ++i) {
      const double weight = 1 / (x[0] * chain[i].s), r = chain[i].r;
      q.log_determinant += std::log(weight);
      q.diagonal[i] += weight;
      if (gaps_[i] == 0) continue;
      q.diagonal[i - 1] += r * r * weight;
      q.couplings[c++] = -r * weight;
    }
    return q;
  }

  Sensitivity sensitivity(const Vector& x, const Precision&, const Posterior& fit) const override {
    const std::vector<Step> chain = steps(x[1]);
    Sensitivity out{Vector::Zero(2), {fit.coefficients / x[0], fit.coefficients}};
    out.traces[0] = fit.edf.sum() / x[0];
    if (x[0] <= ratio_.lower) {  // Without a variance there is no correlation to learn.
      out.variates[1].setZero();
      return out;
    }
    const Vector& z = fit.inverse_diagonal;
    for (Index i = 0, c = 0; i < length(chain); ++i) {
      if (gaps_[i] == 0) continue;
      const auto [r, s, slope] = chain[i];
      const double joint = r * (z[i] + z[i - 1]) - (1 + r * r) * fit.inverse_couplings[c++];
      out.traces[1] += 2 * slope * (joint / (x[0] * s) - r) / s;
    }
    for (Index c = 0; c < fit.coefficients.cols(); ++c)
      out.variates[1].col(c) = correlation_variate(chain, fit.coefficients.col(c));
    return out;
  }

  Vector values(const Vector& x) const override {
    const double ratio = reported(ratio_, x[0]), rho = ratio > 0 ? std::tanh(x[1]) : 0;
    return Eigen::Vector2d(ratio,
                           sign_ * std::copysign(std::pow(std::abs(rho), 1 / divisor_), rho));
  }

  Vector locate(const Vector& values) override {
    require(values.size() == 2 && values.allFinite() && values[0] >= 0 && std::abs(values[1]) < 1,
            "an AR(1) term needs a variance that is not negative, and -1 < rho < 1");
    sign_ = std::fmod(divisor_, 2) == 0 && values[1] < 0 ? -1 : 1;
    return Eigen::Vector2d(std::max(values[0], ratio_.lower),
                           std::atanh(std::pow(values[1], divisor_)));
  }

  Vector edf(const Vector&, const Precision&, const Posterior& fit) const override {
    return Eigen::Vector2d(fit.edf.sum(), 0);
  }

 private:
  struct Step {
    double r, s, slope;  // The slope is r's in atanh ρ.
  };

  std::vector<Step> steps(double angle) const {
    const double rho = std::tanh(angle);
    std::vector<Step> chain;
    for (const double gap : gaps_) {
      const double before = gap > 1 ? std::pow(rho, gap - 1) : gap, r = before * rho;
      chain.push_back({r, (1 - r) * (1 + r), gap * before * (1 - rho) * (1 + rho)});
    }
    return chain;
  }

  // ∂G Qθ = −G ∂Q θ, in which γ cancels.
  static Vector correlation_variate(const std::vector<Step>& chain, const Vector& theta) {
    Vector v = Vector::Zero(theta.size());
    for (Index i = 1; i < v.size(); ++i) {
      const auto [r, s, slope] = chain[i];
      const double scale = slope / (s * s);
      v[i] += scale * ((1 + r * r) * theta[i - 1] - 2 * r * theta[i]);
      v[i - 1] += scale * ((1 + r * r) * theta[i] - 2 * r * theta[i - 1]);
    }
    for (Index i = v.size() - 1; i > 0; --i) v[i - 1] += chain[i].r * v[i];
    for (Index i = 0; i < v.size(); ++i) v[i] = chain[i].s * v[i] + (i ? chain[i].r * v[i - 1] : 0);
    return v;
  }

  std::vector<double> gaps_;
  double divisor_ = 1, sign_ = 1;
  Parameter ratio_{};
};

}  // namespace

std::unique_ptr<Prior> autoregressive_prior(std::vector<double> gaps) {
  return std::make_unique<AutoregressivePrior>(std::move(gaps));
}

}  // namespace silvafit
