// The ways in which valid arguments can still give no fit. A caller tells them apart by type.
#pragma once

#include <stdexcept>

namespace silvafit {

struct FitError : std::invalid_argument {
  using std::invalid_argument::invalid_argument;
};

struct SingularEquations : FitError {
  SingularEquations() : FitError("the model's equations are singular to working precision") {}
};

struct TooCollinear : FitError {
  TooCollinear() : FitError("the fixed effects are too nearly collinear to be told apart") {}
};

struct Overflow : FitError {
  Overflow() : FitError("the cross-products overflow") {}
};

struct TooFewRows : FitError {
  TooFewRows() : FitError("there must be more rows than fixed effects") {}
};

/// A family's penalised likelihood has no maximum that Newton's steps can find.
struct NoMode : FitError {
  NoMode() : FitError("the coefficients did not converge") {}
};

}  // namespace silvafit
