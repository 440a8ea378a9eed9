// Calibrates a parcel's green density by invented samples, and checks it by the paper's formula.
#include <Eigen/Cholesky>
#include <cmath>
#include <cstdio>
#include <silvafit/calibration.hpp>

namespace sf = silvafit;
using Sample = sf::SampleLedger::Sample;

// The first element of DZ'(ZDZ' + R)⁻¹(y − μ), for samples that all lie in the running weeks.
double dense_effect(const sf::WeekModel& model, const std::vector<Sample>& samples, int today) {
  const sf::Index n = sf::length(samples);
  const auto week = [&](sf::Index i) { return (today - samples[i].day) / 7; };
  sf::Matrix v(n, n);
  sf::Vector first_week(n), residuals(n);
  for (sf::Index i = 0; i < n; ++i) {
    for (sf::Index j = 0; j < n; ++j)
      v(i, j) = model.variance * std::pow(model.rho, std::abs(week(i) - week(j)));
    v(i, i) += samples[i].variance;
    first_week[i] = model.variance * std::pow(model.rho, week(i));
    residuals[i] = samples[i].residual;
  }
  return first_week.dot(v.llt().solve(residuals));
}

int main() {
  const sf::WeekModel model{.variance = 144, .rho = 0.7, .weeks = 4};
  const int today = 100;

  // Entry, series, day, weighed less fixed density, and that residual's variance.
  std::vector<Sample> samples{
      {1, 0, 75, -12, 1024}, {2, 0, 88, 31, 2025}, {3, 0, 93, 18, 1024}, {4, 0, 99, 25, 1444}};
  sf::SampleLedger ledger;
  for (const Sample& sample : samples) ledger.add(sample, 1);
  const double invoiced = ledger.week_effect(model, 0, today).estimate;

  // Revision 2 withdraws the last sample. Revision 1 stays as it was.
  ledger.withdraw(4, 2);
  const double audited = ledger.week_effect(model, 0, today, 1).estimate;
  const sf::WeekEffect effect = ledger.week_effect(model, 0, today);

  const double fixed = 880, mass = 41'000, density = fixed + effect.estimate;
  std::printf("week effect %.2f (se %.2f) from %d samples: %.1f kg/m3, %.2f m3\n", effect.estimate,
              std::sqrt(effect.variance), static_cast<int>(effect.samples), density,
              mass / density);

  bool right =
      audited == invoiced && std::abs(invoiced - dense_effect(model, samples, today)) < 1e-10;
  samples.pop_back();
  right = right && std::abs(effect.estimate - dense_effect(model, samples, today)) < 1e-10;
  if (!right) std::puts("WRONG: the week effect is not the dense formula's");
  return right ? 0 : 1;
}
