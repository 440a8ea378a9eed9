// A model file that is written out here, through the shared library, against the lognormal's
// moments: log(mass) = a + b·log(d) + e.
#include <cfenv>
#include <cstring>
#include <string>

#include "check.hpp"
#include "sealed.hpp"
#include "silvafit.h"

const std::string kRecords = R"json({"records": [
  {"record": "scatter", "scale": 0.04, "from_array": false},
  {"record": "equation", "response": "mass", "df": "inf", "residuals": [0],
   "transform": {"kind": "log", "parameter": 1},
   "ranges": [[{"text": "d", "steps": ["d"]}, ["-inf", 50]]],
   "mean": {"text": "a + b*log(d)", "steps": ["a", "b", "d", ["log", 1], ["*", 2], ["+", 2]]},
   "parameter_names": ["a", "b"],
   "parameter_values": {"type": "f8", "shape": [2], "order": "C", "start": 0},
   "parameter_cov": {"type": "f8", "shape": [2, 2], "order": "F", "start": 16}})json";
const double kArrays[] = {-2, 2.4, 0.01, -0.002, -0.002, 0.0006};

int read_model(const std::string& index, sf_model** model) {
  const std::string bytes = sealed(index, {reinterpret_cast<const char*>(kArrays), sizeof kArrays});
  return sf_model_read(bytes.data(), bytes.size(), model);
}

int status_with(const char* old, const std::string& instead) {
  std::string index = kRecords + "]}";
  sf_model* model;
  const int status = read_model(index.replace(index.find(old), std::strlen(old), instead), &model);
  sf_model_close(model);
  return status;
}

struct Row {
  int status;
  double estimate, se, lower, upper;
  std::uint32_t flags;
  bool operator==(const Row&) const = default;
};

Row predicted(const sf_model* model, double d) {
  Row r{};
  const sf_column column{"d", &d, nullptr};
  const sf_options options{sizeof options, 1, SF_SCALE_ORIGINAL, 0, 0, 0, nullptr};
  const sf_answers answers{sizeof answers, &r.estimate, &r.se,   nullptr,
                           &r.lower,       &r.upper,    &r.flags};
  r.status = sf_predict(model, &column, 1, 1, &options, &answers);
  return r;
}

int main() {
  sf_model* model;
  CHECK(read_model(kRecords + "]}", &model) == SF_OK);
  for (const double d : {8.0, 60.0}) {
    const double x = std::log(d), z = -2 + 2.4 * x, v = 0.01 - 0.004 * x + 0.0006 * x * x + 0.04;
    const double half = 1.959963984540054 * std::sqrt(v);
    const Row row = predicted(model, d);
    CHECK(row.status == SF_OK && row.flags == (d > 50 ? SF_ROW_OUT_OF_RANGE : 0));
    CHECK(near(row.estimate, std::exp(z + 0.04 / 2), 1e-13));
    CHECK(near(row.se, std::exp(z + v / 2) * std::sqrt(std::expm1(v)), 1e-13));
    CHECK(near(row.lower, std::exp(z - half), 1e-13) && near(row.upper, std::exp(z + half), 1e-13));
  }

  // The host's rounding, flags and traps neither reach the library nor are changed by it.
  const Row plain = predicted(model, 8);
  std::feclearexcept(FE_ALL_EXCEPT);
  std::fesetround(FE_UPWARD);
#ifdef __GLIBC__
  feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
  const int traps = fegetexcept();
#endif
  CHECK(predicted(model, 8) == plain && predicted(model, 0).status == SF_ERROR_VALUE);
  CHECK(std::fegetround() == FE_UPWARD && !std::fetestexcept(FE_ALL_EXCEPT));
#ifdef __GLIBC__
  CHECK(fegetexcept() == traps);
#endif
  std::fesetenv(FE_DFL_ENV);
  sf_model_close(model);

  CHECK(status_with("[0]", "[0.0]") == SF_OK);
  for (const char* reference : {"[1]", "[-1]", "[0.5]", "[1e30]", "[\"0\"]"})
    CHECK(status_with("[0]", reference) == SF_ERROR_INVALID);
  for (const char* shape : {"[2, 3]", "[2, 2, 1]", "[]", "[-2, -2]", "[2000000000, 2000000000]"})
    CHECK(status_with("[2, 2]", shape) == SF_ERROR_INVALID);
  CHECK(status_with("16", "17") == SF_ERROR_INVALID);
  CHECK(status_with("f8", "f4") == SF_ERROR_INVALID);
  CHECK(status_with("[2, 2]", "[2000000000, 0]") == SF_ERROR_MEMORY);

  // Each record uses the one before it twice, which would make 2⁴⁰ models.
  std::string doubling = kRecords;
  for (int place = 1; place <= 40; ++place)
    doubling += R"(,{"record": "chain", "earlier": )" + std::to_string(place) + R"(, "later": )" +
                std::to_string(place) + "}";
  CHECK(read_model(doubling + "]}", &model) == SF_ERROR_MEMORY);
}
