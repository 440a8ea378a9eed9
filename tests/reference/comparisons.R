# Tests, marginal means and variance intervals of each reference model, in comparisons/NAME.json.
# `python -m reference` runs it. usage: Rscript comparisons.R FOLDER_OF_TABLES [NAME ...]
args <- commandArgs(TRUE)
emmeans::emm_options(lmer.df = "satterthwaite", msg.interaction = FALSE)
tight <- lme4::lmerControl("bobyqa", optCtrl = list(rhobeg = 0.02, rhoend = 1e-10))

# A term's contrasts or slope, averaged with equal weights over the other factors' levels and over
# the fitted rows. The contrasts are orthonormal among the marginal means.
hypothesis <- function(term, fixed, data) {
  own <- strsplit(term, ":")[[1]]
  factors <- Filter(function(name) is.factor(data[[name]]), all.vars(fixed))
  cells <- expand.grid(lapply(data[factors], function(f) factor(levels(f), levels(f))))
  grid <- merge(cells, data[setdiff(names(data), factors)], by = NULL)
  columns <- function(grid, slopes) {
    if (!length(slopes)) return(model.matrix(fixed, grid))
    at <- function(value) columns(replace(grid, slopes[1], value), slopes[-1])
    at(1) - at(0)
  }
  x <- columns(grid, setdiff(own, factors))
  compared <- intersect(own, factors)
  if (!length(compared)) return(t(colMeans(x)))
  cell <- as.integer(interaction(grid[compared], lex.order = TRUE))
  contrasts <- lapply(data[compared], function(f) t(contr.poly(nlevels(f))))
  Reduce(kronecker, contrasts) %*% (rowsum(x, cell) / tabulate(cell))
}

f_tests <- function(m, data) {
  fixed <- delete.response(terms(lme4::nobars(formula(m))))
  do.call(rbind, lapply(labels(fixed), function(term) {
    test <- lmerTest::contestMD(m, hypothesis(term, fixed, data))
    data.frame(term, df = test$NumDF, den_df = test$DenDF, F = test$`F value`, p = test$`Pr(>F)`)
  }))
}

# "(Intercept)" and "cloneK2:x" become "Intercept" and "clone[K2]:x".
coefficients_of <- function(m) {
  table <- coef(summary(m))
  plain <- sub("(Intercept)", "Intercept", rownames(table), fixed = TRUE)
  name <- gsub("(soil|fertiliser|clone)(\\w+)", "\\1[\\2]", plain)
  data.frame(name, df = unname(table[, "df"]), p = unname(table[, "Pr(>|t|)"]))
}

# The table of a factor's means and that of their Tukey contrasts, with silvafit's names.
marginal <- function(m, data, factor, by = NULL, at = list()) {
  grid <- emmeans::emmeans(m, factor, c(by, names(at)), at = at, data = data, cov.keep = character(0))
  means <- as.data.frame(summary(grid))
  pairs <- as.data.frame(summary(pairs(grid, adjust = "tukey"), infer = TRUE))
  shared <- function(x) {
    cbind(x[c(by, names(at))], se = x$SE, df = x$df, lower = x$lower.CL, upper = x$upper.CL)
  }
  list(
    factor = factor, options = Filter(length, list(by = by, at = at)),
    means = cbind(means[factor], estimate = means$emmean, shared(means)),
    contrasts = cbind(
      first = sub(" - .*", "", pairs$contrast), second = sub(".* - ", "", pairs$contrast),
      estimate = pairs$estimate, shared(pairs), p = pairs$p.value
    )
  )
}

# lme4 profiles standard deviations, and writes a/b's inner group as b:a.
variance_intervals <- function(m) {
  bounds <- confint(m, "theta_", oldNames = FALSE, quiet = TRUE, delta.cutoff = 1 / 16)
  bounds <- bounds[!startsWith(rownames(bounds), "cor_"), ]^2
  term <- sub("sd_(.*)\\|(.*)", "\\2[\\1]", sub("sigma", "residual", rownames(bounds)))
  term <- sub("(\\w+):(\\w+)", "\\2:\\1", sub("[(Intercept)]", "", term, fixed = TRUE))
  data.frame(term, lower = unname(bounds[, 1]), upper = unname(bounds[, 2]))
}

case <- function(table, formula, ..., weights = NULL) {
  list(table = table, formula = formula, weights = weights, asked = list(...))
}

thinned <- "thinned_split_plot"
cases <- list(
  nested = case("split_plot", "y ~ soil + fertiliser + clone + (1 | site/plot)", "soil", "clone"),
  unbalanced = case(
    thinned, "y ~ soil + fertiliser + clone + x + (1 | site/plot)", "soil", "fertiliser", "clone"
  ),
  crossed = case(thinned, "y ~ soil + clone + x + (1 | site) + (1 | crew)", "soil", "clone"),
  slopes = case(
    thinned, "y ~ soil + clone + x + (x | site)", "soil", list("clone", at = list(x = c(1, 3.5)))
  ),
  independent_slopes = case(thinned, "y ~ soil * x + (x || site)", "soil"),
  weighted = case(
    thinned, "y ~ soil + fertiliser + x + (1 | site/plot)", "soil", "fertiliser", weights = "w"
  ),
  interaction = case(
    thinned, "y ~ soil + fertiliser + clone + soil:clone + fertiliser:clone + (1 | site/plot)",
    "soil", "clone", list("soil", by = "clone"), list("clone", by = "fertiliser")
  ),
  slope_by_level = case(
    thinned, "y ~ fertiliser + clone * x + (1 | site/plot) + (1 | crew)",
    "clone", list("clone", at = list(x = c(1, 3.5)))
  )
)

for (name in if (length(args) > 1) intersect(args[-1], names(cases)) else names(cases)) {
  this <- cases[[name]]
  data <- read.csv(file.path(args[1], paste0(this$table, ".csv")), stringsAsFactors = TRUE)
  weights <- if (!is.null(this$weights)) data[[this$weights]]
  fit <- function(reml) {
    given <- list(as.formula(this$formula), data, reml, tight, weights = weights)
    do.call(lmerTest::lmer, given)
  }
  m <- fit(TRUE)
  stored <- c(this[names(this) != "asked"], list(
    peers = sapply(c("lme4", "lmerTest", "emmeans"), function(x) paste(x, packageVersion(x))),
    response_sum = sum(data$y), anova = f_tests(m, data), coefficients = coefficients_of(m),
    marginal = lapply(this$asked, function(asked) do.call(marginal, c(list(m, data), asked))),
    ml_variance_intervals = variance_intervals(fit(FALSE))
  ))
  jsonlite::write_json(
    stored[lengths(stored) > 0], file.path("comparisons", paste0(name, ".json")),
    auto_unbox = TRUE, digits = I(8), pretty = TRUE, dataframe = "columns"
  )
}
