#include <algorithm>

#include "silvafit/calibration.hpp"

namespace silvafit {

void prediction_variances(const double* gradients, const double* covariance, Index coefficients,
                          Index rows, double* variances, Team& team) {
  require(coefficients >= 0 && rows >= 0, "sizes must not be negative");
  // Rows go in lanes of a fixed width, padded at the end, so that all meet the same instructions.
  constexpr Index lanes = 8, stretch = 1 << 15;
  using Lanes = Eigen::Array<double, lanes, 1>;
  team.each(
      (rows + stretch - 1) / stretch, 1.0 * rows * coefficients * coefficients, [&](Index task) {
        std::vector<Lanes> g(coefficients, Lanes::Zero());
        const Index end = std::min(rows, (task + 1) * stretch);
        for (Index first = task * stretch; first < end; first += lanes) {
          const Index count = std::min(lanes, end - first);
          Lanes variance = Lanes::Zero();
          for (Index j = 0; j < coefficients; ++j) {
            const double *own = gradients + j * rows + first, *row = covariance + j * coefficients;
            if (count == lanes)
              g[j] = Eigen::Map<const Lanes>(own);
            else
              std::copy_n(own, count, g[j].data());
            Lanes earlier = Lanes::Zero();
            for (Index k = 0; k < j; ++k) earlier += row[k] * g[k];
            variance += g[j] * (2 * earlier + row[j] * g[j]);
          }
          std::copy_n(variance.data(), count, variances + first);
        }
      });
}

}  // namespace silvafit
