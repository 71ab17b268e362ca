# Rscript optim.R FILE MODEL STARTS: prints the seconds per fit, then the log-likelihood of each sample.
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
  power_lindley = list(
    function(x, p) log(p[1] * p[2]^2 / (p[2] + 1)) + log1p(x^p[1]) + (p[1] - 1) * log(x) - p[2] * x^p[1],
    function(x, p) log1p(p[2] * x^p[1] / (p[2] + 1)) - p[2] * x^p[1],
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
# Further starts are moved from the first by these amounts.
set.seed(1)
moves <- c(list(0), lapply(seq_len(as.integer(arguments[3]) - 1), function(i) rnorm(length(start(1)))))

one <- function(row) {
  failed <- row[1:n][row[n + 1:n] == 1]
  entry <- row[2 * n + 1:n][is.finite(row[2 * n + 1:n])]
  cost <- function(t) {
    p <- exp(t)
    value <- -sum(log_pdf(failed, p)) - (n - length(failed)) * log_sf(row[n], p)
    if (length(entry)) value + sum(log_sf(entry, p)) else value
  }
  from <- function(move) {
    found <- tryCatch(optim(start(failed) + move, cost, method = "BFGS", hessian = identical(move, 0)), error = function(e) NULL)
    if (is.null(found)) NA else -found$value
  }
  values <- vapply(moves, from, 0)
  if (all(is.na(values))) NA else max(values, na.rm = TRUE)
}
samples <- lapply(seq_len(nrow(rows)), function(i) unname(rows[i, ]))
invisible(suppressWarnings(lapply(head(samples, 20), one)))
seconds <- system.time(fits <- suppressWarnings(vapply(samples, one, 0)))[["elapsed"]]
cat(seconds / length(samples), "\n")
cat(sprintf("%.12g\n", replace(fits, is.na(fits), NaN)), sep = "")
