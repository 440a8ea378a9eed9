# Times glmmTMB on the deliveries and prints a JSON line.    usage: deliveries.R DATA.csv REPEATS
args <- commandArgs(TRUE)
for (package in c("glmmTMB", "jsonlite"))
  if (!suppressWarnings(requireNamespace(package, quietly = TRUE))) quit(status = 3)

# glmmTMB drops a factor's unused levels, which would close the gaps in time and fit another model.
# A row of weight 0 in each empty week keeps them open.
data <- read.csv(args[1], stringsAsFactors = TRUE)
data$weight <- 1
empty <- setdiff(min(data$week):max(data$week), data$week)
data <- rbind(data, transform(data[rep(1, length(empty)), ], week = empty, weight = 0))
data <- transform(data, angle = 2 * pi * doy / 365.25, time = factor(week), all = factor(1))

seconds <- Inf
for (i in seq_len(as.integer(args[2]))) seconds <- min(seconds, system.time(
  m <- glmmTMB::glmmTMB(density ~ cos(angle) + sin(angle) + storage * summer + ar1(time + 0 | all),
    dispformula = ~ 0 + group, data = data, weights = weight, REML = TRUE,
    control = glmmTMB::glmmTMBControl(optCtrl = list(iter.max = 2000, eval.max = 2000)))
)[["elapsed"]])
v <- glmmTMB::VarCorr(m)$cond$all
cat(jsonlite::toJSON(list(seconds = seconds, variance = v[1, 1], rho = attr(v, "correlation")[1, 2],
  loglik = as.numeric(logLik(m))), auto_unbox = TRUE, digits = 10), "\n")
