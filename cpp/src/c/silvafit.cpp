#include <cfenv>
#include <cmath>
#include <cstring>
#include <set>
#include <unordered_set>

#include "c/columns.hpp"
#include "silvafit/calibration.hpp"
#include "silvafit/model_file.hpp"

using namespace silvafit;
using namespace silvafit::c;

static_assert(int{kRowMissing} == SF_ROW_MISSING && int{kRowOutOfRange} == SF_ROW_OUT_OF_RANGE &&
              int{kRowNewLevel} == SF_ROW_NEW_LEVEL);
static_assert(static_cast<int>(Correction::none) == SF_CORRECTION_NONE &&
              static_cast<int>(Input::Kind::date) == SF_INPUT_DATE);

struct sf_model {
  struct Column {
    std::string name;
    Input::Kind kind;
    std::vector<const char*> levels{};
  };

  // A column is listed once. Where it is read in several ways, as a date or else as a number.
  explicit sf_model(ModelFile read) : file(std::move(read)) {
    std::vector<Input> uses;
    std::set<const Predictor*> asked{file.model.get()};
    file.model->add_inputs(uses);
    for (const auto& [name, component] : file.components)
      if (asked.insert(component.get()).second) component->add_inputs(uses);

    std::map<std::string_view, std::size_t> places;
    for (const Input& use : uses) {
      const auto [place, is_new] = places.try_emplace(use.name, inputs.size());
      if (is_new) inputs.push_back({use.name, use.kind});
      Input::Kind& kind = inputs[place->second].kind;
      if (kind == Input::Kind::factor || use.kind == Input::Kind::date) kind = use.kind;
    }
    std::set<const void*> merged;
    std::vector<std::unordered_set<std::string_view>> listed(inputs.size());
    for (const Input& use : uses) {
      const std::size_t i = places[use.name];
      if (inputs[i].kind != Input::Kind::factor || !use.levels) continue;
      if (!merged.insert(use.levels).second) continue;
      for (const std::string& level : *use.levels)
        if (listed[i].insert(level).second) inputs[i].levels.push_back(level.c_str());
    }
  }

  const Predictor& predictor(const char* component) const {
    if (!component) return *file.model;
    check(is_utf8(component), "the component's name is not UTF-8. Convert it", SF_ERROR_ENCODING);
    for (const auto& [name, found] : file.components)
      if (name == component) return *found;
    std::string names;
    for (const auto& pair : file.components) names += "'" + pair.first + "', or ";
    throw Failure(SF_ERROR_COMPONENT, "the model has no component '" + std::string(component) +
                                          "'. Give " + names + "NULL for the total");
  }

  ModelFile file;
  std::vector<Column> inputs;
};

namespace {

// Of a fixed size, so that reporting a failure cannot fail.
thread_local char last_error[1024];

int report(int status, std::string_view message) noexcept {
  message = message.substr(0, sizeof last_error - 1);
  last_error[message.copy(last_error, utf8_length(message))] = '\0';
  return status;
}

int status_of(Refusal::Cause cause) {
  switch (cause) {
    using enum Refusal::Cause;
    case unreadable:
      return SF_ERROR_IO;
    case foreign:
      return SF_ERROR_FOREIGN;
    case truncated:
      return SF_ERROR_TRUNCATED;
    case altered:
      return SF_ERROR_ALTERED;
    case newer:
      return SF_ERROR_NEWER;
    case older:
      return SF_ERROR_OLDER;
    case too_large:
      return SF_ERROR_MEMORY;
    case invalid:
      return SF_ERROR_INVALID;
  }
  return SF_ERROR_INTERNAL;
}

int status_of(Fault::Cause cause) {
  switch (cause) {
    using enum Fault::Cause;
    case absent_column:
    case shadowed_parameter:
      return SF_ERROR_COLUMN;
    case unseen_level:
    case unseen_group:
      return SF_ERROR_LEVEL;
    case no_residual:
    case no_sigma_to_correct:
    case no_residuals_to_smear:
    case no_degrees_of_freedom:
    case no_inverse:
    case no_finite_mean:
      return SF_ERROR_UNAVAILABLE;
    default:
      return SF_ERROR_VALUE;
  }
}

// A host may trap on NaN, round otherwise or flush small numbers, and finds its own flags again.
class DefaultArithmetic {
 public:
  DefaultArithmetic() {
    std::fegetenv(&hosts_);
    std::fesetenv(FE_DFL_ENV);
  }
  ~DefaultArithmetic() { std::fesetenv(&hosts_); }

 private:
  std::fenv_t hosts_;
#if defined(__MINGW32__) && defined(__SSE2__)
  // MinGW's fesetenv leaves SSE's register as it is.
  struct Sse {
    const unsigned hosts = _mm_getcsr();
    Sse() { _mm_setcsr(_MM_MASK_MASK); }
    ~Sse() { _mm_setcsr(hosts); }
  } sse_;
#endif
};

template <class Work>
int guarded(Work&& work) noexcept {
  const DefaultArithmetic arithmetic;
  try {
    work();
    return SF_OK;
  } catch (const Failure& failure) {
    return report(failure.status, failure.what());
  } catch (const Refusal& refusal) {
    return report(status_of(refusal.cause), refusal.what());
  } catch (const Fault& fault) {
    return report(status_of(fault.cause), fault.what());
  } catch (const std::invalid_argument& fault) {
    return report(SF_ERROR_VALUE, fault.what());
  } catch (const std::bad_alloc&) {
    return report(SF_ERROR_MEMORY, "there is too little memory");
  } catch (const std::exception& fault) {
    return report(SF_ERROR_INTERNAL, fault.what());
  } catch (...) {
    return report(SF_ERROR_INTERNAL, "an unknown fault");
  }
}

// A struct from a later header serves if it asks for nothing that this version lacks.
template <class Struct>
void check_size(const Struct& given, const char* name) {
  if (given.size < sizeof given || given.size > 4096)
    throw Failure(SF_ERROR_ARGUMENT, "set the size of an " + std::string(name) + " to its sizeof");
  const auto* bytes = reinterpret_cast<const char*>(&given);
  if (std::any_of(bytes + sizeof given, bytes + given.size, std::identity()))
    throw Failure(SF_ERROR_ARGUMENT, "an " + std::string(name) +
                                         " sets a field that this version lacks. Upgrade silvafit");
}

Request request_of(const sf_options& options) {
  check_size(options, "sf_options");
  check(options.scale <= SF_SCALE_LINK, "scale must be one of SF_SCALE_*");
  check(options.correction <= SF_CORRECTION_NONE, "correction must be one of SF_CORRECTION_*");
  check(options.level >= 0 && options.level < 1, "level must lie between 0 and 1, such as 0.95");
  Request request{.prediction = options.prediction != 0,
                  .original = options.scale == SF_SCALE_ORIGINAL,
                  .correction = static_cast<Correction>(options.correction),
                  .random = !options.population,
                  .link = options.scale == SF_SCALE_LINK};
  if (options.level > 0) request.level = options.level;
  return request;
}

void predict(const Predictor& model, Table& table, const Request& request, const sf_answers& out) {
  const bool interval = out.se || out.lower || out.upper || out.df;
  if (interval && request.prediction)
    check(model.has_residual_error, "a prediction interval needs sigma, which the model lacks",
          SF_ERROR_UNAVAILABLE);
  else if (interval)
    check(model.has_coefficient_error,
          "a confidence interval needs the coefficients' covariance, which the model lacks",
          SF_ERROR_UNAVAILABLE);

  // The estimate and its error tell which rows are missing, whether or not the host wants them.
  const Index rows = table.rows();
  const bool marks = out.flags || out.df;
  Vector unwanted[2];
  double* places[] = {out.estimate, out.se, out.lower, out.upper, out.df};
  for (int k = 0; marks && k < 1 + interval; ++k)
    if (!places[k]) places[k] = (unwanted[k] = Vector(rows)).data();

  const Question question{.columns =
                              [&](Rows& some, const Request& asked) {
                                return interval ? model.interval(some, asked)
                                                : Matrix(model.estimate(some, asked));
                              },
                          .inspect = out.flags != nullptr};
  Team team(1);
  answer(model, table, request, question, std::span(places, interval ? kIntervalColumns : 1),
         out.flags, team);

  for (Index i = 0; marks && i < rows; ++i) {
    const bool missing =
        std::isnan(places[kEstimate][i]) || (interval && std::isnan(places[kSe][i]));
    if (out.flags && missing) out.flags[i] |= SF_ROW_MISSING;
    if (out.df && missing) out.df[i] = NAN;
  }
}

}  // namespace

int sf_model_open(const char* path, sf_model** model) {
  return guarded([&] {
    check(model, "the place for the model is NULL");
    *model = nullptr;
    check(path, "the path is NULL");
    check(is_utf8(path), "the path is not UTF-8. Convert it", SF_ERROR_ENCODING);
    try {
      *model = new sf_model(ModelFile::open(std::u8string(path, path + std::strlen(path))));
    } catch (const Refusal& refusal) {
      throw Refusal(refusal.cause, path + (": " + std::string(refusal.what())));
    }
  });
}

int sf_model_read(const void* bytes, size_t size, sf_model** model) {
  return guarded([&] {
    check(model, "the place for the model is NULL");
    *model = nullptr;
    check(bytes, "the bytes are NULL");
    *model = new sf_model(ModelFile::read({static_cast<const char*>(bytes), size}));
  });
}

void sf_model_close(sf_model* model) { delete model; }

int sf_predict(const sf_model* model, const sf_column* columns, size_t column_count, size_t rows,
               const sf_options* options, const sf_answers* answers) {
  return guarded([&] {
    check(model, "the model is NULL");
    check(columns || !column_count, "the columns are NULL");
    check(answers, "the answers are NULL");
    check(rows <= INT32_MAX && column_count <= INT32_MAX,
          "a call takes under 2^31 rows and columns");
    check_size(*answers, "sf_answers");
    const Request request = options ? request_of(*options) : Request{};
    Columns table({columns, column_count}, static_cast<Index>(rows),
                  time_zone_of(*model->file.model));
    predict(model->predictor(options ? options->component : nullptr), table, request, *answers);
  });
}

const char* sf_model_response(const sf_model* model) {
  return model ? model->file.model->response.c_str() : nullptr;
}

size_t sf_model_component_count(const sf_model* model) {
  return model ? model->file.components.size() : 0;
}

const char* sf_model_component(const sf_model* model, size_t index) {
  if (index >= sf_model_component_count(model)) return nullptr;
  return model->file.components[index].first.c_str();
}

size_t sf_model_input_count(const sf_model* model) { return model ? model->inputs.size() : 0; }

int sf_model_input(const sf_model* model, size_t index, sf_input* input) {
  return guarded([&] {
    check(model, "the model is NULL");
    check(input, "the place for the input is NULL");
    check(index < model->inputs.size(), "the index is past the model's last input");
    check_size(*input, "sf_input");
    const auto& [name, kind, levels] = model->inputs[index];
    *input = {input->size, static_cast<uint32_t>(kind), name.c_str(), levels.size(), levels.data()};
  });
}

int sf_week_effect(const double* days_ago, const double* residuals,
                   const double* residual_variances, size_t count, double variance, double rho,
                   uint32_t weeks, double* estimate, double* se, size_t* samples) {
  return guarded([&] {
    constexpr double largest = 1e100;  // Products of three such numbers are finite.
    check(!count || (days_ago && residuals && residual_variances), "an array of samples is NULL");
    check(count <= INT32_MAX, "a call takes under 2^31 samples");
    check(variance >= 0 && variance < largest, "the week variance must be from 0 to below 1e100");
    check(std::abs(rho) < 1, "rho must lie strictly between -1 and 1");
    check(weeks >= 1 && weeks <= WeekModel::most_weeks, "weeks must be from 1 to 520");
    std::vector<std::int64_t> days(count);
    for (size_t i = 0; i < count; ++i) {
      const auto need = [i](bool met, const char* rule) {
        if (met) return;
        throw Failure(SF_ERROR_VALUE, rule + (", but that of sample " + std::to_string(i)) +
                                          " is not. Correct it, or leave that sample out");
      };
      need(std::fmod(days_ago[i], 1.0) == 0, "days_ago must be a whole number");
      need(std::abs(residuals[i]) < largest, "a residual must be smaller than 1e100");
      need(residual_variances[i] > 1 / largest && residual_variances[i] < largest,
           "a residual variance must be between 1e-100 and 1e100");
      days[i] = static_cast<std::int64_t>(std::clamp(days_ago[i], 0.0, 7.0 * weeks));
    }
    const WeekEffect effect = week_effect({variance, rho, static_cast<int>(weeks)}, days,
                                          {residuals, count}, {residual_variances, count});
    if (estimate) *estimate = effect.estimate;
    if (se) *se = std::sqrt(effect.variance);
    if (samples) *samples = static_cast<size_t>(effect.samples);
  });
}

const char* sf_last_error(void) { return last_error; }

const char* sf_status_name(int status) {
  static constexpr const char* names[] = {"SF_OK",
                                          "SF_ERROR_ARGUMENT",
                                          "SF_ERROR_ENCODING",
                                          "SF_ERROR_IO",
                                          "SF_ERROR_FOREIGN",
                                          "SF_ERROR_TRUNCATED",
                                          "SF_ERROR_ALTERED",
                                          "SF_ERROR_NEWER",
                                          "SF_ERROR_OLDER",
                                          "SF_ERROR_INVALID",
                                          "SF_ERROR_MEMORY",
                                          "SF_ERROR_COLUMN",
                                          "SF_ERROR_LEVEL",
                                          "SF_ERROR_VALUE",
                                          "SF_ERROR_COMPONENT",
                                          "SF_ERROR_UNAVAILABLE",
                                          "SF_ERROR_INTERNAL"};
  return status >= 0 && status < std::ssize(names) ? names[status] : "an unknown status";
}

const char* sf_version(void) { return SILVAFIT_VERSION; }
