# Backfit the lags of given covariates with mgcv::bam, told the autocorrelation and how units differ.
# Rscript backfit_mgcv.R panel.csv START END RHO NAME,NAME,... HISTORY MAX_LAG WORLD effects.csv

suppressMessages(library(mgcv))
args <- commandArgs(trailingOnly = TRUE)
panel <- read.csv(args[1])
window <- seq(as.integer(args[2]), as.integer(args[3]))
rho <- as.numeric(args[4])
drivers <- strsplit(args[5], ",")[[1]]
history <- 0:as.integer(args[6])
candidates <- 0:as.integer(args[7])
own <- switch(args[8], levels = "s(unit, bs = 're')", slopes = sprintf("s(unit, %s, bs = 're')", drivers))

rows <- which(panel$time %in% window)  # the panel is sorted by unit and time
data <- data.frame(y = panel$x[rows + 1] - panel$x[rows], t = panel$time[rows])
data$unit <- factor(panel$unit[rows])
data$past <- sapply(history, function(s) panel$x[rows - s])
data$s <- matrix(history, length(rows), length(history), byrow = TRUE)
data$when <- matrix(data$t, length(rows), length(history))
formula <- reformulate(
  c("s(t)", "te(s, when, by = past)", sprintf("s(t, by = %s)", drivers), own),
  response = "y"
)

fits <- 0
fit_at <- function(lags) {
  for (name in drivers) data[[name]] <- panel[[name]][rows - lags[name]]
  data$first <- data$t == window[1]
  fits <<- fits + 1
  bam(formula, data = data, rho = rho, AR.start = first, discrete = TRUE)
}

lags <- setNames(rep(0, length(drivers)), drivers)
repeat {
  before <- lags
  for (name in drivers) {
    scores <- sapply(candidates, function(lag) fit_at(replace(lags, name, lag))$gcv.ubre)
    lags[name] <- which.min(scores) - 1
  }
  if (all(lags == before)) break
}

at <- data[seq_along(window), ]
for (name in drivers) at[[name]] <- 1
terms <- predict(fit_at(lags), at, type = "terms", discrete = FALSE)
effects <- setNames(as.data.frame(terms[, sprintf("s(t):%s", drivers)]), drivers)
write.csv(effects, args[9], row.names = FALSE)
cat(fits, "fits; lags", paste(drivers, lags, collapse = ", "), "\n")
