# The study examples/shrunk.yaml for one estimator, as a plain loop. It prints the mean shape at each n.
args <- commandArgs(TRUE)
estimator <- function(name, f, ...) shrunk <<- f
source(args[1])
set.seed(1)
for (n in c(15, 40)) {
  r <- n - round(0.3 * n)
  estimates <- replicate(as.integer(args[2]), {
    x <- sort(rweibull(n, 2))
    shrunk(data.frame(time = pmin(x, x[r]), event = seq_len(n) <= r))
  })
  cat(mean(estimates["shape", ]), "\n")
}
