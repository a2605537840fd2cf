# hhh4's side of flu.py. Arguments: the counts, the links, the weeks of the first fit, the refits' step.
suppressMessages(library(surveillance))
given <- commandArgs(TRUE)
rows <- read.csv(given[1])
links <- read.csv(given[2], colClasses = "character")
counts <- tapply(rows$cases, rows[c("week", "district")], sum)
share <- tapply(rows$pop_share, rows[c("week", "district")], sum)
weights <- matrix(0, ncol(counts), ncol(counts), dimnames = rep(list(colnames(counts)), 2))
weights[as.matrix(links)] <- 1
series <- sts(counts, frequency = 52, population = share, neighbourhood = weights)
step <- as.integer(given[4])

for (neighbours in c(FALSE, TRUE)) {
  each <- c()
  for (seen in seq(as.integer(given[3]), nrow(counts) - 1, step)) {
    model <- list(
      ar = list(f = addSeason2formula(~1, period = 52)),
      end = list(f = addSeason2formula(~ 1 + t, S = 3, period = 52), offset = share),
      family = "NegBin1", subset = 2:seen
    )
    if (neighbours) {
      model$ne <- list(f = addSeason2formula(~1, period = 52), weights = weights, normalize = TRUE)
    }
    fit <- hhh4(series, model)
    ahead <- (seen + 1):min(seen + step, nrow(counts))
    means <- predict(fit, newSubset = ahead)
    each <- c(each, rps(c(counts[ahead, ]), c(means), 1 / coef(fit)[["overdisp"]]))
  }
  cat(sprintf("hhh4, neighbours %s: RPS %.3f\n", neighbours, mean(each)))
}
