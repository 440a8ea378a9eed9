#include "silvafit/profile.hpp"

#include "bindings.hpp"

namespace silvafit::python {
namespace {

Matrix profiled(const CrossProducts& products,
                const std::vector<std::optional<PriorRecipe>>& priors, std::vector<bool> omitted,
                bool ml, Matrix anchor, const std::pair<std::vector<Vector>, Vector>& start,
                const std::vector<std::tuple<Index, Index, Vector>>& asked, double level,
                int threads) {
  const Method method = ml ? Method::ml : Method::reml;
  MixedModel model{products, {}, std::move(omitted), method, {}, std::move(anchor)};
  for (const auto& prior : priors) model.priors.push_back(prior ? prior->make() : nullptr);
  std::vector<ProfiledVariance> variances;
  for (const auto& [part, first, t] : asked) variances.push_back({part, first, t});
  return with_team(threads, [&](Team& team) {
    return profile_intervals(std::move(model), {start.first, start.second}, variances, level, team);
  });
}

}  // namespace

void bind_profile(py::module_& module) { module.def("profile_intervals", &profiled); }

}  // namespace silvafit::python
