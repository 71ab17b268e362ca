# Seconds per curve, and then each sample's restricted mean and its error. A row holds times and events.
library(survival)
args <- commandArgs(TRUE)
data <- as.matrix(read.table(args[1]))
samples <- lapply(seq_len(nrow(data)), function(i) matrix(data[i, ], ncol = 2))
fit <- function(s) {
  curve <- survfit(Surv(s[, 1], s[, 2]) ~ 1, timefix = FALSE)
  summary(curve, rmean = as.numeric(args[2]))$table[c("rmean", "se(rmean)")]
}
invisible(lapply(samples[1:20], fit))
seconds <- system.time(found <- sapply(samples, fit))[["elapsed"]]
cat(seconds / length(samples), format(found, digits = 15), sep = "\n")
