# Rscript optim.R FILE MODEL: prints the seconds per fit, then the log-likelihood of each sample.
# A row of FILE has n times, n events and n entry points. The last time is the only censoring time.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- as.matrix(read.table(arguments[1]))
n <- ncol(rows) / 3

# Each model has its log density, its log survival and a start, in the logarithms of its parameters.
models <- list(
  kumaraswamy = list(
    function(x, p) log(p[1] * p[2] * x^(p[1] - 1) * (1 - x^p[1])^(p[2] - 1)),
    function(x, p) p[2] * log(1 - x^p[1]),
    function(x) c(0, 0)
  ),
  exp_weibull = list(
    function(x, p) dweibull(x, p[2], p[3], log = TRUE) + log(p[1]) + (p[1] - 1) * pweibull(x, p[2], p[3], log.p = TRUE),
    function(x, p) log1p(-pweibull(x, p[2], p[3])^p[1]),
    function(x) c(0, 0, log(mean(x)))
  ),
  pareto = list(
    function(x, p) log(p[1] / p[2]) - (p[1] + 1) * log1p(x / p[2]),
    function(x, p) -p[1] * log1p(x / p[2]),
    function(x) c(0, log(mean(x)))
  ),
  gamma = list(
    function(x, p) dgamma(x, p[1], scale = p[2], log = TRUE),
    function(x, p) pgamma(x, p[1], scale = p[2], lower.tail = FALSE, log.p = TRUE),
    function(x) c(0, log(mean(x)))
  ),
  gompertz = list(
    function(x, p) log(p[2]) + p[1] * x - p[2] / p[1] * expm1(p[1] * x),
    function(x, p) -p[2] / p[1] * expm1(p[1] * x),
    function(x) rep(-log(mean(x)), 2)
  ),
  gen_exponential = list(
    function(x, p) log(p[1] * p[2]) - p[2] * x + (p[1] - 1) * log(-expm1(-p[2] * x)),
    function(x, p) log1p(-(-expm1(-p[2] * x))^p[1]),
    function(x) c(0, -log(mean(x)))
  ),
  weibull = list(
    function(x, p) dweibull(x, p[1], p[2], log = TRUE),
    function(x, p) pweibull(x, p[1], p[2], lower.tail = FALSE, log.p = TRUE),
    function(x) c(0, log(mean(x)))
  )
)
log_pdf <- models[[arguments[2]]][[1]]
log_sf <- models[[arguments[2]]][[2]]
start <- models[[arguments[2]]][[3]]

one <- function(row) {
  failed <- row[1:n][row[n + 1:n] == 1]
  entry <- row[2 * n + 1:n][is.finite(row[2 * n + 1:n])]
  cost <- function(t) {
    p <- exp(t)
    value <- -sum(log_pdf(failed, p)) - (n - length(failed)) * log_sf(row[n], p)
    if (length(entry)) value + sum(log_sf(entry, p)) else value
  }
  tryCatch(-optim(start(failed), cost, method = "BFGS", hessian = TRUE)$value, error = function(e) NA)
}
samples <- lapply(seq_len(nrow(rows)), function(i) unname(rows[i, ]))
invisible(suppressWarnings(lapply(samples[1:50], one)))
seconds <- system.time(fits <- suppressWarnings(vapply(samples, one, 0)))[["elapsed"]]
cat(seconds / length(samples), "\n")
cat(sprintf("%.12g\n", replace(fits, is.na(fits), NaN)), sep = "")
