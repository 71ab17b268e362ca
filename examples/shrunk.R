# Does shrinking the Weibull shape pay in small censored samples? Run with:
#
#   censim run examples/shrunk.yaml --plugin examples/shrunk.R

estimator("shrunk", families = "weibull", function(sample, offset = 2) {
  fit <- survival::survreg(survival::Surv(time, event) ~ 1, sample)
  r <- sum(sample$event)
  c(shape = (r - offset) / r / fit$scale, scale = exp(coef(fit)[[1]]))
})
