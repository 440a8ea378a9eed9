#include "bindings.hpp"
#include "held_design.hpp"
#include "pickling.hpp"
#include "silvafit/profile.hpp"
#include "silvafit/satterthwaite.hpp"

namespace silvafit::python {
namespace {

using Ratios = std::pair<std::vector<Vector>, Vector>;

struct ModelRecipe {
  std::vector<std::optional<PriorRecipe>> priors;
  std::vector<bool> omitted;
  bool ml;
  std::optional<Matrix> targets, anchor;
  std::vector<Matrix> roots;
  std::optional<Generalised> generalised{};
  std::shared_ptr<const RowPasses> passes{};
  py::object rows{};

  MixedModel make(const CrossProducts& products) const {
    MixedModel model{products,
                     {},
                     omitted,
                     ml ? Method::ml : Method::reml,
                     targets.value_or(Matrix()),
                     anchor.value_or(Matrix()),
                     roots,
                     generalised};
    for (const auto& prior : priors) model.priors.push_back(prior ? prior->make() : nullptr);
    return model;
  }
};

ModelRecipe model_recipe(std::vector<std::optional<PriorRecipe>> priors, const Array<bool>& omitted,
                         bool ml, std::optional<Matrix> targets, std::optional<Matrix> anchor,
                         std::vector<Matrix> roots) {
  return {std::move(priors),
          std::vector<bool>(omitted.data(), omitted.data() + omitted.size()),
          ml,
          std::move(targets),
          std::move(anchor),
          std::move(roots)};
}

PriorRecipe penalty_recipe(Index count, const Array<Code>& penalties, const Array<Code>& rows,
                           const Array<Code>& columns, const Array<double>& values,
                           const std::optional<Matrix>& free) {
  const Index size = values.size();
  std::vector<PenaltyEntry> entries;
  for (Index k = 0; k < size; ++k)
    entries.push_back({column(penalties, size)[k], column(rows, size)[k], column(columns, size)[k],
                       column(values, size)[k]});
  return {[=] { return penalty_prior(count, entries, free.value_or(Matrix())); }};
}

Solution fit_model(const ModelRecipe& recipe, const CrossProducts& products,
                   const std::optional<Ratios>& start, bool optimise, int max_iterations,
                   int threads, bool search) {
  FitOptions options{std::nullopt, optimise, max_iterations, search};
  if (start) options.start = Variances{start->first, start->second};
  return with_team(threads, [&](Team& team) { return fit(recipe.make(products), options, team); });
}

auto score_model(const ModelRecipe& recipe, const CrossProducts& products, const Ratios& at,
                 const Vector& shift) {
  const Score s = with_team(1, [&](Team& team) {
    return score(recipe.make(products), {at.first, at.second}, shift, team);
  });
  return std::tuple(s.value, s.parameters, s.gradient);
}

ModelRecipe with_family(ModelRecipe recipe, const py::object& rows, const Family& family,
                        const Matrix& derived, const Vector& start, bool holds_shape) {
  recipe.rows = rows, recipe.passes = passes_of(rows);
  recipe.generalised = {recipe.passes.get(), family, derived, start, holds_shape};
  return recipe;
}

Matrix profile_model(const ModelRecipe& recipe, const CrossProducts& products, const Ratios& start,
                     const std::vector<std::tuple<Index, Index, Vector>>& asked, double level,
                     int threads) {
  std::vector<ProfiledVariance> variances;
  for (const auto& [part, first, t] : asked) variances.push_back({part, first, t});
  return with_team(threads, [&](Team& team) {
    return profile_intervals(recipe.make(products), {start.first, start.second}, variances, level,
                             team);
  });
}

// Calls visit(name, member) for each of a solution's estimates.
template <class Self, class Visit>
void each_estimate(Self& s, Visit&& visit) {
  visit("prior_values", s.variances.priors);
  visit("group_ratios", s.variances.groups);
  visit("coefficients", s.coefficients);
  visit("penalised_squares", s.penalised_squares);
  visit("residual_squares", s.residual_squares);
  visit("edf", s.edf);
  visit("prior_edf", s.prior_edf);
  visit("residual_df", s.residual_df);
  visit("log_determinants", s.log_determinants);
  visit("converged", s.converged);
  visit("iterations", s.iterations);
}

py::dict state_of(const Solution& s) {
  const SystemMatrix& c = s.system();
  std::vector<Code> pairs;
  for (const auto& [i, j] : c.pairs) pairs.insert(pairs.end(), {i, j});
  py::dict state;
  const auto put = [&](const char* name, const auto& value) {
    state[name] = py::cast(value, py::return_value_policy::copy);
  };
  put("cross_products", flattened(c.a));
  put("group_weights", c.weights);
  put("rotations", c.rotations);
  put("root", c.root);
  put("precision_diagonal", c.diagonal);
  state["precision_pairs"] = to_array(pairs);
  put("precision_couplings", c.couplings);
  state["omitted"] = to_array(std::vector<std::uint8_t>(c.omitted.begin(), c.omitted.end()));
  each_estimate(s, put);
  return state;
}

// `products` are the fitted model's, and then perhaps those with a lower and a higher exponent.
// `visit` gets each neighbour's state, and the place of its products.
auto neighbours_of(const ModelRecipe& recipe, const std::vector<CrossProducts>& products,
                   const Ratios& at, const std::vector<bool>& random, const py::function& visit,
                   int threads) {
  require(products.size() == 1 || products.size() == 3, "a parameter has two neighbours");
  int last = 0;
  return with_team(threads, [&](Team& team) {
    return neighbours(
        [&](int side) { return recipe.make(products[last = side ? (side + 3) / 2 : 0]); },
        products.size() > 1, {at.first, at.second}, random,
        [&](const Solution& near) {
          const py::gil_scoped_acquire held;
          visit(state_of(near), last);
        },
        team);
  });
}

Solution restored(const py::dict& state) {
  const auto get = [&]<class T>(const char* name, T& value) { value = state[name].cast<T>(); };
  SystemMatrix c{unflattened(state["cross_products"].cast<FlatMatrix>()), {}, {}, {}, {}, {}, {}};
  get("group_weights", c.weights);
  get("rotations", c.rotations);
  get("root", c.root);
  get("precision_diagonal", c.diagonal);
  get("precision_couplings", c.couplings);
  const auto pairs = copied(state["precision_pairs"].cast<Array<Code>>());
  for (Index k = 0; k + 1 < length(pairs); k += 2) c.pairs.emplace_back(pairs[k], pairs[k + 1]);
  for (const auto flag : copied(state["omitted"].cast<Array<std::uint8_t>>()))
    c.omitted.push_back(flag);
  Solution s = with_team(1, [&](Team& team) { return Solution(std::move(c), team); });
  each_estimate(s, get);
  return s;
}

Vector row_variances(const Solution& s, const HeldDesign& held, int threads,
                     const std::optional<SumArrays>& summed,
                     const std::optional<std::pair<HeldDesign, const SparseRows*>>& taken) {
  std::optional<Sums> sums;
  std::optional<Leverage> leverage;
  if (summed) sums = sums_of(held, *summed);
  require(!taken || taken->second, "a leverage needs its matrix");
  if (taken) leverage.emplace(Leverage{taken->first.design, *taken->second});
  return with_team(threads, [&](Team& team) {
    return s.row_variances(held.design, team, sums ? &*sums : nullptr,
                           leverage ? &*leverage : nullptr);
  });
}

Vector sparse_variances(const Solution& s, const SparseRows& rows, const SumArrays& given,
                        int threads) {
  const auto& [weights, groups, count] = given;
  const Sums sums{column(weights, rows.rows()), column(groups, rows.rows()), count};
  return with_team(threads, [&](Team& team) { return s.row_variances(rows, sums, team); });
}

Matrix draw(const Solution& s, std::uint64_t seed, Index first, Index count, std::uint32_t stream,
            const Array<Index>& wanted, const SparseRows* k) {
  const std::vector<Index> own = copied(wanted);
  const Draws draws{seed, first, count};
  const py::gil_scoped_release released;
  return k ? s.draw(draws, stream, own, *k) : s.draw(draws, stream, own);
}

}  // namespace

void bind_reml(py::module_& module) {
  py::class_<PriorRecipe>(module, "Prior", py::module_local());
  module.def("diagonal_prior", [](const Matrix& penalties, bool shared) {
    return PriorRecipe{[=] { return diagonal_prior(penalties, shared); }};
  });
  module.def("covariance_prior", [] { return PriorRecipe{covariance_prior}; });
  module.def("autoregressive_prior", [](const Array<double>& gaps) {
    return PriorRecipe{[own = copied(gaps)] { return autoregressive_prior(own); }};
  });
  module.def("penalty_prior", &penalty_recipe, "count"_a, "penalties"_a, "rows"_a, "columns"_a,
             "values"_a, "free"_a = py::none());
  py::class_<ModelRecipe>(module, "MixedModel", py::module_local())
      .def(py::init(&model_recipe))
      .def("with_family", &with_family)
      .def("fit", &fit_model, "products"_a, "start"_a, "optimise"_a, "max_iterations"_a,
           "threads"_a, "search"_a = true)
      .def("profile", &profile_model)
      .def("neighbours", &neighbours_of)
      .def("score", &score_model);
  module.def("satterthwaite", &satterthwaite);
  py::class_<Solution>(module, "Solution", py::module_local())
      .def_property_readonly(
          "ratios",
          [](const Solution& s) { return Ratios(s.variances.priors, s.variances.groups); })
      .def_property_readonly("shapes",
                             [](const Solution& s) { return shapes_of(s.system().a.layout()); })
      .def_property_readonly("reflected",
                             [](const Solution& s) { return s.system().root.size() > 0; })
      .def_property_readonly("omitted",
                             [](const Solution& s) {
                               Array<bool> flags(length(s.system().omitted));
                               std::ranges::copy(s.system().omitted, flags.mutable_data());
                               return flags;
                             })
      .def_property_readonly("laplace",
                             [](const Solution& s) {
                               return std::tuple(s.laplace.shape, s.laplace.log_likelihood,
                                                 s.laplace.separated, s.variances.family);
                             })
      .def(py::init(&restored))
      .def("state", &state_of)
      .def("__reduce__", [](const py::object& self) { return reduced(self, self.attr("state")()); })
      .def_readonly("coefficients", &Solution::coefficients)
      .def_readonly("penalised_squares", &Solution::penalised_squares)
      .def_readonly("residual_squares", &Solution::residual_squares)
      .def_readonly("edf", &Solution::edf)
      .def_readonly("prior_edf", &Solution::prior_edf)
      .def_readonly("residual_df", &Solution::residual_df)
      .def_readonly("log_determinants", &Solution::log_determinants)
      .def_readonly("converged", &Solution::converged)
      .def_readonly("iterations", &Solution::iterations)
      .def("solve", &Solution::solve, py::call_guard<py::gil_scoped_release>())
      .def("forms", &Solution::forms, py::call_guard<py::gil_scoped_release>())
      .def_readonly("inflation", &Solution::inflation)
      .def("correction", &Solution::correction, py::call_guard<py::gil_scoped_release>())
      .def("solve_sparse", &Solution::solve_sparse, py::call_guard<py::gil_scoped_release>())
      .def("draw", &draw)
      .def("sparse_variances", &sparse_variances)
      .def("fitted_variances",
           [](const Solution& s, const HeldDesign& held, int threads) {
             return with_team(threads,
                              [&](Team& team) { return s.fitted_variances(held.design, team); });
           })
      .def("row_variances", &row_variances, "design"_a, "threads"_a, "sums"_a = py::none(),
           "leverage"_a = py::none());
}

}  // namespace silvafit::python
