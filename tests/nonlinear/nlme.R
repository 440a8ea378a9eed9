# Writes nlme.json, the ML fits that test_mixed.py is held to.
# usage, in this folder: Rscript nlme.R PATH/guttenberg_spruce.csv
library(nlme)
spruce <- read.csv(commandArgs(TRUE)[1])
spruce$site <- factor(spruce$site)
tight <- nlmeControl(tolerance = 1e-7, pnlsTol = 1e-4, maxIter = 300, msMaxIter = 300, pnlsMaxIter = 50)
fit <- function(..., control = tight) {
  m <- nlme(..., method = "ML", control = control)
  scale <- coef(m$modelStruct$varStruct, unconstrained = FALSE)
  list(coef = unname(fixef(m)), se = unname(sqrt(diag(m$varFix))), loglik = as.numeric(logLik(m)),
       sigma = m$sigma, variance = I(as.numeric(scale)))
}
richards <- height_m ~ a * (1 - exp(-b * age_yr))^c
logistic <- weight ~ a / (1 + exp((b - Time) / c))
soy <- as.data.frame(Soybean)
guess <- c(a = 33, b = 0.021, c = 2)
fits <- list(
  spruce = fit(richards, spruce, a + b + c ~ 1, a + b ~ 1 | tree, start = guess),
  nested = fit(richards, spruce, a + b + c ~ 1, list(location = a ~ 1, tree = pdDiag(a + b ~ 1)), start = guess),
  power = fit(richards, spruce, a + b + c ~ 1, a + b ~ 1 | tree, start = guess, weights = varPower(form = ~age_yr)),
  sites = fit(richards, spruce, list(a ~ site, b + c ~ 1), a + b ~ 1 | tree, start = c(44, -6, -14, -20, -26, 0.021, 2)),
  loblolly = fit(height ~ a + (b - a) * exp(-exp(c) * age), as.data.frame(Loblolly), a + b + c ~ 1, a ~ 1 | Seed,
                 start = c(a = 103, b = -8.5, c = -3.3)),
  orange = fit(circumference ~ a / (1 + exp((b - age) / c)), as.data.frame(Orange), a + b + c ~ 1, a ~ 1 | Tree,
               start = c(a = 190, b = 720, c = 350)),
  soybean = fit(logistic, soy, a + b + c ~ 1, a + b + c ~ 1 | Plot, start = c(a = 19, b = 55, c = 8.4), control = nlmeControl(msMaxIter = 300)),
  fitted = fit(logistic, soy, a + b + c ~ 1, a ~ 1 | Plot, start = c(a = 18, b = 53, c = 7.7), weights = varPower()),
  groups = fit(logistic, soy, a + b + c ~ 1, a ~ 1 | Plot, start = c(a = 19, b = 55, c = 8.4), weights = varIdent(form = ~ 1 | Variety))
)
writeLines(jsonlite::toJSON(fits, auto_unbox = TRUE, digits = 9, pretty = TRUE), "nlme.json")
