# Ratios, strata and paired differences of basal area by the package survey, in survey.json.
# `python -m reference` runs it. usage: Rscript survey.R FOLDER_OF_TABLES
suppressMessages(library(survey))
read <- function(name) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))
plots <- read("remeasured_plots")
per_ha <- function(trees) {
  area <- trees$per_ha * pi * (trees$d / 200)^2
  as.vector(tapply(area, factor(trees$plot, plots$plot), sum, default = 0))
}
before <- read("first_census")
plots$before <- per_ha(before)
plots$large <- per_ha(before[before$d >= 30, ])
plots$after <- per_ha(read("second_census"))
plots$yearly <- (plots$after - plots$before) / plots$years
plots$hectares <- c(a = 30, b = 70)[plots$zone]
plots$weight <- plots$hectares / ave(plots$hectares, plots$zone, FUN = length)

simple <- svydesign(~1, weights = rep(1, nrow(plots)), data = plots)
strata <- svydesign(~1, strata = ~zone, weights = ~weight, data = plots)
finite <- svydesign(~1, strata = ~zone, fpc = ~hectares, data = plots)
results <- list(
  mean = svymean(~before, simple),
  ratio = svyratio(~before, ~forest, simple),
  stratified = svytotal(~before, strata),
  finite = svytotal(~before, finite),
  stratified_ratio = svyratio(~before, ~forest, strata),
  domain_ratio = svyratio(~large, ~forest, strata),
  stratum_means = svyby(~before, ~zone, finite, svymean),
  stratum_ratios = svyby(~before, ~zone, strata, svyratio, denominator = ~forest),
  difference = svycontrast(svymean(~ after + before, simple), c(1, -1)),
  stratified_difference = svycontrast(svytotal(~ after + before, finite), c(1, -1)),
  yearly_ratio = svyratio(~yearly, ~forest, strata)
)
figures <- lapply(results, function(x) list(estimate = unname(coef(x)), se = as.vector(SE(x))))
writeLines(jsonlite::toJSON(figures, digits = I(15), pretty = TRUE), "survey.json")
