# Fits each reference model and writes fits/NAME.json. `python -m reference` runs it.
# usage: Rscript fits.R FOLDER_OF_TABLES [NAME ...]
args <- commandArgs(TRUE)
source("matrices.R")
tight <- mgcv::gam.control(scalePenalty = FALSE, newton = list(conv.tol = 1e-8))

read_table <- function(name) {
  if (grepl("::", name)) return(eval(str2lang(name)))
  read.csv(file.path(args[1], paste0(name, ".csv")), stringsAsFactors = TRUE)
}

# "(Intercept)" and "cloneMC:x" become "Intercept" and "clone[MC]:x".
by_name <- function(values) {
  plain <- sub("(Intercept)", "Intercept", names(values), fixed = TRUE)
  as.list(setNames(values, sub("clone(\\w+)", "clone[\\1]", plain)))
}

from_lm <- function(m) {
  list(
    peer = "lm", fitted = fitted(m), sigma = sigma(m), edf = m$rank,
    loglik = as.numeric(logLik(m, REML = TRUE)), aic = AIC(m),
    r2_adjusted = summary(m)$adj.r.squared,
    coef = by_name(coef(m)), coef_se = by_name(sqrt(diag(vcov(m))))
  )
}

from_lme4 <- function(m) {
  v <- as.data.frame(lme4::VarCorr(m))
  v <- v[v$grp != "Residual", ]
  # lme4 writes a/b's inner group as b:a, and numbers the groups that || repeats.
  group <- sub("(\\w+):(\\w+)", "\\2:\\1", sub("\\.\\d+$", "", v$grp))
  key <- function(effect) ifelse(effect == "(Intercept)", group, sprintf("%s[%s]", group, effect))
  alone <- is.na(v$var2)
  list(
    peer = paste("lme4", packageVersion("lme4")), fitted = fitted(m), sigma = sigma(m),
    loglik = as.numeric(logLik(m)), coef = by_name(lme4::fixef(m)),
    coef_se = by_name(sqrt(diag(as.matrix(vcov(m))))),
    ratios = as.list(setNames(v$vcov / sigma(m)^2, key(v$var1))[alone]),
    correlations = data.frame(
      first = key(v$var1)[!alone], second = key(v$var2)[!alone], value = v$sdcor[!alone]
    )
  )
}

from_mgcv <- function(m) {
  list(
    peer = paste("mgcv", packageVersion("mgcv")), fitted = fitted(m), sigma = sqrt(m$sig2),
    edf = sum(m$edf), ratios = as.list(m$ratios)
  )
}

case <- function(table, formula, fit, weights = NULL, method = "REML") {
  list(table = table, formula = formula, weights = weights, method = method, fit = fit)
}

weights_in <- function(data, weights) {
  if (is.null(weights)) rep(1, nrow(data)) else eval(str2lang(weights), data)
}

lm_case <- function(table, formula, weights = NULL) {
  case(table, formula, weights = weights, function(data) {
    from_lm(do.call(lm, list(as.formula(formula), data, weights = weights_in(data, weights))))
  })
}

lme4_case <- function(table, formula, weights = NULL, method = "REML") {
  control <- lme4::lmerControl(
    "bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore"
  )
  case(table, formula, weights = weights, method = method, function(data) {
    from_lme4(do.call(lme4::lmer, list(
      as.formula(formula), data, REML = method == "REML", control = control,
      weights = weights_in(data, weights)
    )))
  })
}

# `scales` has, by variance, the number that mgcv has divided its penalty by.
mgcv_case <- function(table, formula, theirs, scales, weights = NULL, knots = NULL) {
  case(table, formula, weights = weights, function(data) {
    m <- do.call(mgcv::gam, list(
      theirs, data = data, weights = weights_in(data, weights), knots = knots,
      method = "REML", control = tight
    ))
    m$ratios <- scales / unname(m$sp)
    from_mgcv(m)
  })
}

parts_case <- function(table, formula, unpenalised, parts) {
  case(table, formula, function(data) {
    from_mgcv(fit_parts(unpenalised, c(by_clone(data, parts(data)), site_block(data)), data))
  })
}

# REML has two optima here, each with one of ti's two variances at zero. A start near each finds it.
two_optima_case <- function(table) {
  formula <-
    "total ~ clone + s(d, by=clone) + s(h, by=clone) + ti(d, h, by=clone) + (1 | site/block)"
  case(table, formula, function(data) {
    parts <- c(by_clone(data, anova_parts(data, 20, 10)), site_block(data))
    fits <- lapply(list(c(50, 1e-4), c(1e-4, 15)), function(ti) {
      fit_parts(total ~ clone * (d + h), parts, data, start = c(0.5, 0.02, ti, 0.03, 0.08))
    })
    criteria <- sapply(fits, function(m) 2 * unname(m$gcv.ubre))
    ratios <- as.list(fits[[which.max(criteria)]]$ratios)
    worse <- list(deviance_gap = diff(range(criteria)), ratios = ratios)
    c(from_mgcv(fits[[which.min(criteria)]]), list(worse_optimum = worse))
  })
}

largest_eigenvalue <- function(k) norm(diff(diag(k), differences = 2), "2")^2

cases <- list(
  lm = lm_case("trees", "y ~ clone * x"),
  lm_weighted = lm_case("trees", "y ~ clone + log(d) + x", "1/d"),
  lm_without_intercept = lm_case("trees", "y ~ 0 + clone + x", "w"),
  sleepstudy = lme4_case("lme4::sleepstudy", "Reaction ~ Days + (1 + Days | Subject)"),
  sleepstudy_ml = lme4_case(
    "lme4::sleepstudy", "Reaction ~ Days + (1 + Days | Subject)", method = "ML"
  ),
  pastes = lme4_case("lme4::Pastes", "strength ~ 1 + (1 | batch/cask)"),
  crossed = lme4_case("trees", "other ~ x + (1 | plot) + (1 | year) + (1 | site)"),
  crossed_ml_weighted = lme4_case(
    "trees", "other ~ x + (1 | plot) + (1 | year) + (1 | site)", "w", "ML"
  ),
  zero_variance = lme4_case("trees", "tilted ~ x + (1 | plot) + (1 | crew)"),
  correlated_slopes = lme4_case("trees", "other ~ x + (1 + x + z | plot)", "w"),
  independent_slope = lme4_case("trees", "other ~ x + (1 + x || plot)"),
  singular = lme4_case("trees", "tilted ~ x + (1 + x | plot)"),
  mcycle = mgcv_case(
    "MASS::mcycle", "accel ~ s(times)", accel ~ s(times, bs = "ps", k = 20), c("s(times)" = 1)
  ),
  cyclic = mgcv_case(
    "trees", "branch ~ s(doy, k=8, cyclic=(0, 365))", branch ~ s(doy, bs = "cp", k = 8),
    c("s(doy)" = 1), knots = list(doy = c(0, 365))
  ),
  numeric_by = mgcv_case(
    "trees", "y ~ s(d, k=10) + s(d, k=10, by=x)",
    y ~ s(d, bs = "ps", k = 10) + s(d, bs = "ps", k = 10, by = x), c("s(d)" = 1, "s(d, by=x)" = 1)
  ),
  unshared_by = mgcv_case(
    "trees", "y ~ clone + s(d, k=10, by=clone, shared=False)",
    y ~ clone + s(d, bs = "ps", k = 10, by = clone),
    setNames(rep(1, 3), sprintf("s(d, by=clone)[%s]", c("AF2", "I214", "MC")))
  ),
  te = mgcv_case(
    "trees", "y ~ te(d, h, k=(8, 6)) + (1 | plot)",
    y ~ te(d, h, bs = "ps", k = c(8, 6), np = FALSE) + s(plot, bs = "re"),
    c("te(d, h)[d]" = largest_eigenvalue(8), "te(d, h)[h]" = largest_eigenvalue(6), plot = 1), "w"
  ),
  ti_by = parts_case(
    "trees",
    paste(
      "y ~ clone + s(d, k=10, by=clone) + s(h, k=10, by=clone) + ti(d, h, k=5, by=clone)",
      "+ (1 | site/block)"
    ),
    y ~ clone * (d + h), function(data) anova_parts(data, 10, 5)
  ),
  psanova_by = parts_case(
    "trees", "y ~ clone + psanova(d, h, k=10, ki=6, by=clone) + (1 | site/block)",
    y ~ clone * d * h, function(data) psanova_parts(data, 10, 6)
  ),
  psanova_product_by = parts_case(
    "trees",
    'y ~ clone + psanova(d, h, k=10, ki=6, by=clone, penalty="product") + (1 | site/block)',
    y ~ clone * d * h, function(data) psanova_parts(data, 10, 6, product = TRUE)
  ),
  two_optima_far = two_optima_case("AF2_Guardi_I214"),
  two_optima_near = two_optima_case("AF2_MC_Unal")
)

for (name in if (length(args) > 1) intersect(args[-1], names(cases)) else names(cases)) {
  this <- cases[[name]]
  data <- read_table(this$table)
  response <- data[[sub(" ~.*", "", this$formula)]]
  stored <- c(this[names(this) != "fit"], response_sum = sum(response), this$fit(data))
  stored$fitted <- signif(unname(stored$fitted), 7)
  jsonlite::write_json(
    stored[lengths(stored) > 0], file.path("fits", paste0(name, ".json")),
    auto_unbox = TRUE, digits = NA, pretty = TRUE
  )
}
