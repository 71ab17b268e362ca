# Writes the data, and what R's survival package makes of them. Run it in this folder.
library(survival)
set.seed(1)
n <- 120
d <- data.frame(treated = rbinom(n, 1, 0.5), year = round(rnorm(n, 2010, 4)), dose = runif(n) * 1e-5,
                site = sample(c("east", "north", "west"), n, TRUE))
life <- rweibull(n, 1.4, 20) * exp(0.4 * d$treated - 0.05 * (d$year - 2010) + 5e4 * d$dose)
end <- runif(n, 10, 80)
d$time <- ceiling(pmin(life, end) / 3) * 3  # many ties
d$event <- as.integer(life <= end)
d$dose <- signif(d$dose, 4)
write.csv(d, "data.csv", row.names = FALSE, quote = FALSE)

model <- Surv(time, event) ~ treated + year + dose + site
fits <- list(cox = coxph(model, d, control = coxph.control(eps = 1e-13, toler.chol = 1e-15)))
for (dist in c("weibull", "exponential", "lognormal", "loglogistic", "gaussian", "logistic", "extreme"))
  fits[[dist]] <- survreg(model, d, dist = dist, control = list(rel.tolerance = 1e-13, toler.chol = 1e-20))
rows <- lapply(names(fits), function(name) {
  terms <- setdiff(names(coef(fits[[name]])), "(Intercept)")
  data.frame(model = name, term = terms, estimate = coef(fits[[name]])[terms],
             se = sqrt(diag(vcov(fits[[name]])))[terms])
})
write.csv(do.call(rbind, rows), "expected.csv", row.names = FALSE, quote = FALSE)
