# Times one case's R peer, from a table in memory to a finished fit, and prints a line of JSON.
# usage: Rscript peers.R CASE TABLE.csv REPEATS      exit status 3: a package is not installed
args <- commandArgs(TRUE)

from_mgcv <- function(m) list(sigma = sqrt(m$sig2), edf = sum(m$edf), fitted = unname(fitted(m)))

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
  })
)

peer <- peers[[args[1]]]
for (package in c(peer$package, "jsonlite")) {
  if (!suppressMessages(require(package, character.only = TRUE, quietly = TRUE))) quit(status = 3)
}
data <- read.csv(args[2], stringsAsFactors = TRUE)
if ("block" %in% names(data)) data$siteblock <- interaction(data$site, data$block)

# system.time() counts whole milliseconds, too coarse for the quicker cases.
seconds <- numeric(as.integer(args[3]))
for (i in seq_along(seconds)) {
  gc()
  start <- Sys.time()
  model <- peer$fit(data)
  seconds[i] <- as.numeric(Sys.time() - start, units = "secs")
}
result <- c(seconds = min(seconds), peer$estimates(model))
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = 10))
