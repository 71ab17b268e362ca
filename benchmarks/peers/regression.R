# Seconds per fit, and then each sample's coefficient. A row holds times, events and a covariate.
library(survival)
args <- commandArgs(TRUE)
data <- as.matrix(read.table(args[1]))
n <- ncol(data) / 3
samples <- lapply(seq_len(nrow(data)), function(i) matrix(data[i, ], n))
cox_control <- coxph.control()
control <- survreg.control()
extreme <- survreg.distributions$extreme
fit <- switch(args[2],
  cox = function(s) coxph.fit(s[, 3, drop = FALSE], s[, 1:2], NULL, NULL, NULL, cox_control, NULL,
                              "efron", NULL, resid = FALSE)$coefficients,
  mle = function(s) survreg.fit(cbind(1, s[, 3]), cbind(log(s[, 1]), s[, 2]), NULL, NULL, NULL,
                                control, extreme)$coefficients[2])
invisible(lapply(samples[1:20], fit))
seconds <- system.time(found <- sapply(samples, fit))[["elapsed"]]
cat(seconds / length(samples), format(found, digits = 15), sep = "\n")
