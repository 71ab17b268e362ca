# Rscript survreg.R FILE FAMILY: prints the seconds per fit, then mu and sigma of each sample.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.matrix(read.table(arguments[1]))
family <- arguments[2]
n <- ncol(rows) / 2
y <- rows[, 1:n]
status <- rows[, n + 1:n]
if (family %in% c("weibull", "lognormal", "loglogistic")) y <- log(y)
sign <- if (family == "lev") -1 else 1 # lev is sev mirrored, and so left-censored
if (family == "lev") status <- 2 - status
name <- switch(family, normal = , lognormal = "gaussian", logistic = , loglogistic = "logistic", "extreme")

x <- matrix(1, n, 1)
offset <- numeric(n)
control <- survreg.control()
distribution <- survreg.distributions[[name]]
samples <- lapply(seq_len(nrow(y)), function(i) cbind(sign * y[i, ], status[i, ]))
one <- function(sample) survreg.fit(x, sample, NULL, offset, NULL, control, distribution, 0, 1, 0)$coefficients
invisible(lapply(samples[1:50], one))
seconds <- system.time(fits <- vapply(samples, one, numeric(2)))[["elapsed"]]
cat(seconds / length(samples), "\n")
cat(sprintf("%.12g %.12g\n", sign * fits[1, ], exp(fits[2, ])), sep = "")
