# Rscript intervals.R FILE KIND: prints the seconds per interval, then the limits of each Weibull shape.
# A row of FILE has n times in rising order and n events, under Type II censoring.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.matrix(read.table(arguments[1]))
n <- ncol(rows) / 2
status <- unname(rows[1, n + 1:n])
r <- sum(status)
ones <- matrix(1, n, 1)
offset <- numeric(n)
control <- survreg.control()
extreme <- survreg.distributions$extreme
mle <- function(x) survreg.fit(ones, cbind(log(x), status), NULL, offset, NULL, control, extreme, 0, 1, 0)$coefficients

bootstrap <- function(x) {
  fit <- mle(x)
  shapes <- replicate(1000, {
    y <- sort(rweibull(n, exp(-fit[2]), exp(fit[1])))
    exp(-mle(pmin(y, y[r]))[2])
  })
  quantile(shapes, c(0.025, 0.975), type = 6)
}

profile <- function(x) {
  fit <- mle(x)
  y <- log(x)
  loglik <- function(mu, shape) {
    z <- shape * (y - mu)
    r * log(shape) + sum(z[1:r]) - sum(exp(z))
  }
  shape <- exp(-fit[2])
  goal <- loglik(fit[1], shape) - qchisq(0.95, 1) / 2
  excess <- function(k) optimize(loglik, fit[1] + c(-3, 3), shape = k, maximum = TRUE, tol = 1e-6)$objective - goal
  c(uniroot(excess, shape * c(0.2, 1), tol = 1e-7)$root, uniroot(excess, shape * c(1, 3), tol = 1e-7)$root)
}

interval <- get(arguments[2])
samples <- lapply(seq_len(nrow(rows)), function(i) unname(rows[i, 1:n]))
invisible(interval(samples[[1]]))
seconds <- system.time(limits <- vapply(samples, interval, numeric(2)))[["elapsed"]]
cat(seconds / length(samples), "\n")
cat(sprintf("%.12g %.12g\n", limits[1, ], limits[2, ]), sep = "")
