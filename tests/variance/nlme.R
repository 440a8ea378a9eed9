# python uneven_trees.py | Rscript nlme.R > nlme.json
library(nlme)
trees <- read.csv(file("stdin"))
power <- varPower(1, form = ~d)
describe <- function(name, fit, coef) {
  exponent <- tail(coef(fit$modelStruct$varStruct, unconstrained = FALSE), 1)
  sprintf('"%s": {"exponent": %.10g, "sigma": %.10g, "loglik": %.12g, "coef": [%s]}',
          name, exponent, fit$sigma, logLik(fit), paste(sprintf("%.10g", coef), collapse = ", "))
}
lines <- sprintf('"sum": %.12g', sum(trees$stem))
for (method in c("REML", "ML")) {
  fits <- list(
    plain = gls(stem ~ d + I(d^2), trees, weights = power, method = method),
    intercept = lme(stem ~ d + I(d^2), trees, ~ 1 | plot, weights = power, method = method),
    slopes = lme(stem ~ d + I(d^2), trees, ~ d | plot, weights = power, method = method,
                 control = lmeControl(msMaxIter = 500, msMaxEval = 2000)),
    weighted = lme(stem ~ d + I(d^2), trees, ~ 1 | plot, method = method,
                   weights = varComb(varFixed(~ I(1 / w)), power)))
  for (name in names(fits)) {
    fit <- fits[[name]]
    lines <- c(lines, describe(paste(name, method), fit, if (name == "plain") coef(fit) else fixef(fit)))
  }
}
cat("{\n  ", paste(lines, collapse = ",\n  "), "\n}\n", sep = "")
