# Makes the values in test_catalonia.py.    usage: Rscript catalonia.R catalonia_live_fuel_moisture.csv
# glmmTMB drops a factor's unused levels, which closes the gaps of an ar1 series. A row of weight 0
# in each empty week keeps them open.
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
d <- d[d$manual_outlier == 0, ]
day <- as.Date(as.character(d$date))
d$angle <- 2 * pi * (as.POSIXlt(day)$yday + 1) / 365.25
d$week <- (as.integer(day) + 3) %/% 7
d$weight <- 1
empty <- setdiff(min(d$week):max(d$week), d$week)
padded <- rbind(d, transform(d[rep(1, length(empty)), ], week = empty, weight = 0))

report <- function(rows) {
  rows$time <- factor(rows$week)
  rows$all <- factor(1)
  m <- glmmTMB::glmmTMB(
    lfmc_pct ~ species + cos(angle) + sin(angle) + (1 | site) + ar1(time + 0 | all),
    dispformula = ~ 0 + species, data = rows, weights = weight, REML = TRUE,
    control = glmmTMB::glmmTMBControl(optCtrl = list(iter.max = 2000, eval.max = 2000)))
  v <- glmmTMB::VarCorr(m)$cond
  print(c(week = v$all[1, 1], rho = attr(v$all, "correlation")[1, 2], site = v$site[1, 1],
    loglik = as.numeric(logLik(m)), intercept = glmmTMB::fixef(m)$cond[[1]],
    exp(glmmTMB::fixef(m)$disp)), digits = 10)
}
report(padded)
report(d)
