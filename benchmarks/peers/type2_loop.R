# Rscript type2_loop.R REPLICATES: the Type II study as a plain loop, on every scenario.
# Prints the seconds taken, then each scenario's mean sigma by each estimator.
library(survival)
replicates <- as.integer(commandArgs(trailingOnly = TRUE)[1])
draws <- list(
  normal = rnorm, logistic = rlogis,
  sev = function(n) log(rweibull(n, 1)), lev = function(n) -log(rweibull(n, 1))
)
quantiles <- list(
  normal = qnorm, logistic = qlogis,
  sev = function(p) log(-log(1 - p)), lev = function(p) -log(-log(p))
)
control <- survreg.control()

scenario <- function(family, p, n) {
  r <- n - round(p * n)
  z <- quantiles[[family]]((1:r - 0.5) / n)
  weights <- list(rep(1, r))
  for (rising in c(r, 0, round(r / 2), floor(r / 4), floor(3 * r / 4))) {
    for (w in c(2, 4)) {
      weights <- c(weights, list(c(seq(1, w, length.out = rising), seq(w, 1, length.out = r - rising))))
    }
  }
  sign <- if (family == "lev") -1 else 1
  status <- rep(c(1, 1 - sign), c(r, n - r))
  distribution <- survreg.distributions[[switch(family, normal = "gaussian", logistic = "logistic", "extreme")]]
  ones <- matrix(1, n, 1)
  set.seed(100)
  rowMeans(replicate(replicates, {
    x <- sort(draws[[family]](n))[1:r]
    y <- cbind(sign * c(x, rep(x[r], n - r)), status)
    mle <- survreg.fit(ones, y, NULL, numeric(n), NULL, control, distribution, 0, 1, 0)
    c(vapply(weights, function(w) lsfit(z, x, w)$coefficients[2], 0), exp(mle$coefficients[2]))
  }))
}

grid <- expand.grid(n = c(20, 40, 80, 120), p = c(0, 0.1, 0.2, 0.3), family = names(draws), stringsAsFactors = FALSE)
seconds <- system.time(means <- mapply(scenario, grid$family, grid$p, grid$n))[["elapsed"]]
cat(seconds, "\n")
cat(sprintf("%.12g\n", means), sep = "")
