# glmmTMB's and mgcv's fits of each family, in families/NAME.json. `python -m reference` runs it.
# usage: Rscript families.R FOLDER_OF_TABLES
folder <- commandArgs(TRUE)[1]
mixed <- c(intercepts = "y ~ x + z + (1 | plot)", slopes = "y ~ x + z + (1 + x | plot)",
           crossed = "y ~ x + z + (1 | plot) + (1 | crew)")
smooth <- y ~ x + s(z, bs = "ps", k = 10) + s(plot, bs = "re")
peers <- list(
  gaussian_log = list(gaussian("log"), gaussian("log")),
  gamma_log = list(Gamma("log"), Gamma("log")),
  tweedie_log = list(glmmTMB::tweedie(), mgcv::tw()),
  poisson_log = list(poisson(), poisson()),
  negative_binomial_log = list(glmmTMB::nbinom2(), mgcv::nb()),
  binomial_logit = list(binomial(), binomial()),
  binomial_cloglog = list(binomial("cloglog"), binomial("cloglog")))
library(mgcv)
dir.create("families", showWarnings = FALSE)
for (name in names(peers)) {
  data <- read.csv(file.path(folder, paste0(name, ".csv")))
  data$plot <- factor(data$plot)
  data$w <- if (startsWith(name, "binomial")) data$trials else 1
  # R refuses to start a Gaussian log-link fit from a negative response.
  for (k in 1:2) if (name == "gaussian_log")
    peers[[name]][[k]]$initialize <- expression(n <- rep(1, length(y)), mustart <- pmax(y, 0.1))
  fits <- list()
  for (formula in mixed) for (reml in c(FALSE, TRUE)) {
    m <- glmmTMB::glmmTMB(as.formula(formula), data, peers[[name]][[1]], weights = w, REML = reml)
    table <- coef(summary(m))$cond
    fits[[length(fits) + 1]] <- list(
      formula = formula, method = if (reml) "REML" else "ML", loglik = -m$fit$objective,
      coef = unname(table[, 1]), se = unname(table[, 2]),
      sd = unname(unlist(lapply(glmmTMB::VarCorr(m)$cond, attr, "stddev"))))
  }
  g <- gam(smooth, peers[[name]][[2]], data, weights = w, method = "REML")
  stored <- list(
    versions = sapply(c("glmmTMB", "mgcv"), function(x) format(packageVersion(x)), simplify = FALSE),
    response_sum = sum(data$y), mixed = fits,
    smooth = list(fitted = signif(unname(fitted(g)), 6), scale = g$reml.scale,
                  deviance_explained = summary(g)$dev.expl))
  jsonlite::write_json(stored, file.path("families", paste0(name, ".json")), digits = 10,
                       auto_unbox = TRUE)
}
