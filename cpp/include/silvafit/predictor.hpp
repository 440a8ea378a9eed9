// A fitted or published model, as what predicts: estimates, analytic intervals and caveats.
//
// A regression has a mean on the scale of its left side, with an error, and a residual variance. A
// product, a chain or an average is a predictor of predictors. Python, the mill and silvafit.h all
// get their figures here.
#pragma once

#include <span>

#include "silvafit/rows.hpp"
#include "silvafit/transform.hpp"

namespace silvafit {

struct Request {
  bool prediction = false;  ///< For a new observation, and not for the mean.
  bool original = false;    ///< On the response's own scale, and not the left side's.
  Correction correction = Correction::normal;
  bool random = true;  ///< False: every level of a random term counts as unseen.
  double level = 0.95;
  std::shared_ptr<const Expression> weights{};  ///< In place of the model's own.
  std::vector<Displacement> errors{};           ///< Independent errors in the inputs.
  bool link = false;  ///< On the scale of a family's link, and not of its mean.
};

/// The columns of an interval.
enum IntervalColumn { kEstimate, kSe, kLower, kUpper, kDf, kIntervalColumns };

/// It does not change, so threads may share it. Rows are complete unless a method says not.
class Predictor {
 public:
  /// Any record of a model.
  static std::shared_ptr<const Predictor> read(const Value& record, Reader& reader);
  virtual ~Predictor() = default;

  std::string response;
  Transform transform;
  bool has_coefficient_error = true, has_residual_error = true;
  bool is_fit = false;              ///< It was fitted to rows itself.
  Index models = 1;                 ///< How many it is made of, each as often as it is used.
  const Grouping* plots = nullptr;  ///< The grouping of its random term with the most levels.

  /// Every column that some request reads, perhaps more than once.
  virtual void add_inputs(std::vector<Input>& inputs) const = 0;
  /// Of any rows, those that lack what the mean needs.
  virtual void mark_missing(Rows& rows, bool random, std::vector<char>& flags) const = 0;
  /// Of any rows, those that are not known to lie inside the model's range.
  virtual void mark_outside(Rows& rows, std::vector<char>& flags) const = 0;
  /// Whether the rows have the columns that name the levels of its random terms.
  virtual bool has_levels(const Rows& rows) const = 0;
  /// Adds the rows' caveats to their findings.
  virtual void inspect(Rows& rows, bool random) const = 0;

  virtual Vector estimate(Rows& rows, const Request& request) const = 0;
  /// Rows × IntervalColumn.
  virtual Matrix interval(Rows& rows, const Request& request) const = 0;
  /// The estimate's change to first order, from exact derivatives.
  virtual Vector change(Rows& rows, const Request& request, const Displacement& moves) const = 0;
  /// For any rows, on the left side's scale; NaN where one of its inputs is missing.
  virtual Vector residual_variance(Rows& rows, const Request& request) const;
  /// Whether its errors multiply.
  virtual bool logarithmic() const { return transform.kind == Transform::Kind::log; }
};

/// What to work out for each row, as the columns of a matrix.
struct Question {
  std::function<Matrix(Rows&, const Request&)> columns;
  bool complete = true;  ///< Only complete rows are asked. The others get NaN and kRowMissing.
  bool inspect = true;
};

/// One threaded pass over a table. `out` has a place for each of the question's columns, or null,
/// and `flags` one for each row, or is null. The request's errors have a value for every row.
std::vector<Caveat> answer(const Predictor& model, Table& table, const Request& request,
                           const Question& question, std::span<double* const> out,
                           std::uint32_t* flags, Team& team);

/// The places of the flags that are not set.
std::vector<Index> unflagged(const std::vector<char>& flags);

}  // namespace silvafit
