// Σ = BL · D · (BL)', with B orthogonal, L unit lower triangular and D diagonal. The parameters
// are D and then L's entries, and B is renewed from Σ's eigenvectors whenever L strays from I.
// So a singular Σ is an ordinary zero in D, and is left again if the gradient says so, which a
// fixed Cholesky factor never does.
#include "factor/dense.hpp"
#include "reml/ratio.hpp"
#include "silvafit/penalty.hpp"

namespace silvafit {
namespace {

class CovariancePrior final : public Prior {
 public:
  std::vector<Parameter> prepare(const Part& part, const Vector& information) override {
    require(part.width <= 32, "a level may have at most 32 correlated effects");
    part_ = part;
    axes_ = Matrix::Identity(part.width, part.width);
    ratio_ = variance_ratio(1 / information.mean());
    std::vector<Parameter> parameters(part.width, ratio_);
    parameters.resize(part.width * (part.width + 1) / 2, {false, -1e3, 1e3, 0});
    return parameters;
  }

  bool rotates() const override { return true; }

  Precision precision(const Vector& x) const override {
    const auto d = x.head(part_.width);
    Vector diagonal(part_.size());
    diagonal.head(part_.width) = d.cwiseInverse();
    for (Index i = part_.width; i < diagonal.size(); ++i) diagonal[i] = diagonal[i - part_.width];
    return {std::move(diagonal),
            {},
            axes_.lazyProduct(lower(x)),
            -d.array().log().sum() * static_cast<double>(part_.levels)};
  }

  Sensitivity sensitivity(const Vector& x, const Precision& q,
                          const Posterior& fit) const override {
    const Index width = part_.width;
    const Matrix information = level_information(x, fit);
    const Matrix scores = q.diagonal.asDiagonal() * fit.coefficients;
    Sensitivity out{Vector(x.size()), {}};
    const auto add = [&](const Matrix& change) {
      out.traces[length(out.variates)] = information.cwiseProduct(change).sum();
      Matrix& variate = out.variates.emplace_back(scores.rows(), scores.cols());
      dense::turn_vectors(change, scores.data(), variate.data(), 1, scores.size() / width, width);
    };
    const Matrix identity = Matrix::Identity(width, width);
    const Matrix inverse = lower(x).triangularView<Eigen::UnitLower>().solve(identity);
    for (Index j = 0; j < width; ++j) add(identity.col(j) * identity.row(j));
    for (Index j = 0; j < width; ++j)
      for (Index i = j + 1; i < width; ++i) {
        const Matrix half = x[j] * inverse.col(i) * identity.row(j);
        add(half + half.transpose());
      }
    return out;
  }

  Vector values(const Vector& x) const override { return covariance(x).reshaped(); }

  Vector locate(const Vector& values) override {
    const Index width = part_.width;
    require(values.size() == width * width, "a covariance matrix does not fit its part");
    const auto [eigenvalues, vectors] = symmetric_eigen(values.reshaped(width, width));
    require(eigenvalues[0] >= -1e-10 * eigenvalues[width - 1], "a covariance matrix is indefinite");
    axes_ = vectors.rowwise().reverse();
    Vector x = Vector::Zero(width * (width + 1) / 2);
    for (Index j = 0; j < width; ++j) {
      const double value = eigenvalues[width - 1 - j];
      x[j] = std::max(value > 1e-14 * eigenvalues[width - 1] ? value : 0, ratio_.lower);
    }
    return x;
  }

  Vector edf(const Vector&, const Precision& q, const Posterior& fit) const override {
    // The diagonal of R · E · R⁻¹, on the diagonal of a matrix laid out like Σ.
    const Matrix l = axes_.transpose().lazyProduct(q.rotation);
    const Matrix inverse = l.triangularView<Eigen::UnitLower>().solve(Matrix(axes_.transpose()));
    const Matrix own = q.rotation.lazyProduct(fit.level_edf).eval().lazyProduct(inverse);
    return Matrix(own.diagonal().asDiagonal()).reshaped();
  }

  bool rechart(Vector& x, const Precision& q, const Posterior& fit, bool settled) override {
    const Index width = part_.width;
    const auto d = x.head(width);
    const Index zeros = (d.array() <= ratio_.lower).count();
    bool strayed = x.size() > width && x.tail(x.size() - width).cwiseAbs().maxCoeff() > 0.5;
    for (Index j = 1; j < width; ++j) strayed |= d[j] > 4 * d[j - 1];
    if (strayed) {
      x = locate(values(x));
      return true;
    }
    return settled && zeros > 1 && turn_null_space(x, q, fit, zeros);
  }

 private:
  Matrix lower(const Vector& x) const {
    Matrix l = Matrix::Identity(part_.width, part_.width);
    for (Index j = 0, next = part_.width; j < part_.width; ++j)
      for (Index i = j + 1; i < part_.width; ++i) l(i, j) = x[next++];
    return l;
  }

  Matrix covariance(const Vector& x) const {
    Matrix root = axes_.lazyProduct(lower(x));
    for (Index j = 0; j < part_.width; ++j) root.col(j) *= std::sqrt(reported(ratio_, x[j]));
    return root.lazyProduct(root.transpose());
  }

  // Σ over the levels of their block of Z'PZ = Q · C⁻¹A. Of each pair of entries this takes the
  // one with the smaller precision, which magnifies rounding less.
  Matrix level_information(const Vector& x, const Posterior& fit) const {
    Matrix out(part_.width, part_.width);
    for (Index j = 0; j < part_.width; ++j)
      for (Index i = 0; i < part_.width; ++i)
        out(i, j) = x[i] >= x[j] ? fit.level_edf(i, j) / x[i] : fit.level_edf(j, i) / x[j];
    return out;
  }

  // Where Σ has several zero eigenvalues the way out may lie between their axes. Turns those
  // axes to the eigenvectors of the gradient if it has a negative one.
  bool turn_null_space(Vector& x, const Precision& q, const Posterior& fit, Index zeros) {
    const Index width = part_.width;
    const Matrix scores = (q.diagonal.asDiagonal() * fit.coefficients)
                              .reshaped(width, fit.coefficients.size() / width);
    const Matrix information = level_information(x, fit);
    const Matrix gradient = information - scores.lazyProduct(scores.transpose()) / fit.sigma2;
    const auto [slopes, turn] = symmetric_eigen(gradient.bottomRightCorner(zeros, zeros));
    const double least = gradient.diagonal().tail(zeros).minCoeff();
    if (slopes[0] >= std::min(least, 0.0) - 1e-8 * information.trace()) return false;
    const Vector way_out = q.rotation.rightCols(zeros) * turn.col(0);
    x = locate(values(x));
    const Vector along = axes_.rightCols(zeros).transpose() * way_out;
    const Matrix first = symmetric_eigen(-along * along.transpose()).second;
    axes_.rightCols(zeros) = axes_.rightCols(zeros).lazyProduct(first).eval();
    return true;
  }

  Part part_;
  Matrix axes_;
  Parameter ratio_{};
};

}  // namespace

std::unique_ptr<Prior> covariance_prior() { return std::make_unique<CovariancePrior>(); }

}  // namespace silvafit
