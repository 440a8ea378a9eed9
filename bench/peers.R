# Times one case's R peer, from a table in memory to a finished fit, and prints a line of JSON.
# usage: Rscript peers.R CASE TABLE.csv REPEATS      exit status 3: a package is not installed
args <- commandArgs(TRUE)

from_mgcv <- function(m) list(sigma = sqrt(m$sig2))
from_solver <- function(m) list(sigma = sqrt(tail(m$VarDf$Variance, 1)))
from_lme4 <- function(m) list(sigma = sigma(m), loglik = as.numeric(logLik(m)))
from_tmb <- function(m) {
  list(sigma = exp(glmmTMB::fixef(m)$disp[[1]] / 2), loglik = as.numeric(logLik(m)))
}

# glmmTMB drops a factor's unused levels, which would close the gaps in time and fit another model.
# A row of weight 0 in each empty week keeps them open.
with_empty_weeks <- function(data) {
  data$weight <- 1
  empty <- setdiff(min(data$week):max(data$week), data$week)
  data <- rbind(data, transform(data[rep(1, length(empty)), ], week = empty, weight = 0))
  transform(data, angle = 2 * pi * doy / 365.25, time = factor(week), all = factor(1))
}

megabytes <- function(entry) {
  as.numeric(gsub("\\D", "", grep(entry, readLines("/proc/self/status"), value = TRUE))) / 1024
}

peers <- list(
  clones = list(package = "mgcv", estimates = from_mgcv, fit = function(data) {
    mgcv::bam(
      total ~ clone + s(d, by = clone, bs = "ps", k = 20, id = 1) +
        s(h, by = clone, bs = "ps", k = 20, id = 2) +
        ti(d, h, by = clone, bs = "ps", k = c(10, 10), np = FALSE, id = 3) +
        s(site, bs = "re") + s(siteblock, bs = "re"),
      data = data
    )
  }),
  additive = list(package = "mgcv", estimates = from_mgcv, fit = function(data) {
    mgcv::bam(
      total ~ clone + s(d, bs = "ps", k = 20) + s(h, bs = "ps", k = 20) +
        s(site, bs = "re") + s(siteblock, bs = "re"),
      data = data, discrete = TRUE
    )
  }),
  gamma = list(package = "mgcv", estimates = from_mgcv, fit = function(data) {
    mgcv::bam(mass ~ te(log(d), log(h), bs = "ps", k = 12, np = FALSE),
      family = Gamma("log"), data = data, discrete = TRUE
    )
  }),
  surface = list(package = "LMMsolver", estimates = from_solver, fit = function(data) {
    LMMsolve(y ~ 1, spline = ~ spl2D(d, h, nseg = c(40, 40)), data = data)
  }),
  inventory = list(package = "LMMsolver", estimates = from_solver, fit = function(data) {
    LMMsolve(y ~ 1, random = ~plot, spline = ~ spl2D(d, h, nseg = c(9, 9)), data = data)
  }),
  crossed = list(package = "lme4", estimates = from_lme4, fit = function(data) {
    lmer(y ~ service + (1 | s) + (1 | d) + (1 | dept), data,
      control = lmerControl(calc.derivs = FALSE)
    )
  }),
  heights = list(package = "nlme", estimates = from_lme4, fit = function(data) {
    nlme::nlme(h ~ 1.3 + a * (1 - exp(-b * d))^c, data, fixed = a + b + c ~ 1,
      random = a + b ~ 1 | plot, start = c(a = 28, b = 0.06, c = 1), method = "ML")
  }),
  deliveries = list(package = "glmmTMB", estimates = from_tmb, fit = function(data) {
    glmmTMB(density ~ cos(angle) + sin(angle) + storage * summer + ar1(time + 0 | all),
      dispformula = ~ 0 + group, data = data, weights = weight, REML = TRUE,
      control = glmmTMBControl(optCtrl = list(iter.max = 2000, eval.max = 2000))
    )
  })
)

peer <- peers[[args[1]]]
for (package in c(peer$package, "jsonlite")) {
  if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)
}
data <- read.csv(args[2], stringsAsFactors = TRUE)
if ("block" %in% names(data)) data$siteblock <- interaction(data$site, data$block)
if ("plot" %in% names(data)) data$plot <- factor(data$plot)
if (args[1] == "crossed") for (name in c("s", "d", "dept")) data[[name]] <- factor(data[[name]])
if (args[1] == "deliveries") data <- with_empty_weeks(data)
on_linux <- file.exists("/proc/self/status")
memory <- list()

# system.time() counts whole milliseconds, too coarse for the quicker cases.
# As in one_fit.py, the calls fill three seconds at least.
seconds <- numeric()
while ((i <- length(seconds) + 1) <= as.integer(args[3]) || sum(seconds) < 3) {
  gc()
  if (i == 1 && on_linux) {
    cat("5", file = "/proc/self/clear_refs")
    before <- megabytes("VmRSS")
  }
  start <- Sys.time()
  model <- peer$fit(data)
  seconds[i] <- as.numeric(Sys.time() - start, units = "secs")
  if (i == 1 && on_linux) memory$megabytes <- megabytes("VmHWM") - before
}
result <- c(seconds = min(seconds), memory, peer$estimates(model))
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = 10))
