# Writes the made-up samples of this folder, and what R's survival package makes of them.
library(survival)
options(digits = 17)
set.seed(20)
units <- figures <- NULL
for (sample in 1:12) {
  n <- c(8, 15, 40)[sample %% 3 + 1]
  arm <- sample(rep(0:1, length.out = n))
  marker <- round(rnorm(n), 1)
  entry <- if (sample > 6) sample(0:4, n, TRUE, c(8, 1, 1, 1, 1)) else rep(0, n)
  time <- entry + ceiling(rexp(n, exp(0.4 * arm + 0.3 * marker) / 6))
  event <- rbinom(n, 1, 0.75)
  units <- rbind(units, data.frame(sample, entry, time, event, arm, marker))
  y <- if (sample > 6) Surv(entry, time, event) else Surv(time, event)
  note <- function(method, target, value, se = NA, limits = rep(NA, 4)) {
    row <- data.frame(sample, method, target, value, se, t(unname(limits)))
    names(row)[6:9] <- c("wald_lower", "wald_upper", "log_wald_lower", "log_wald_upper")
    figures <<- rbind(figures, row)
  }
  plain <- survfit(y ~ 1, conf.type = "plain")
  linked <- survfit(y ~ 1, conf.type = "log-log")
  for (t in c(3, 4.5, 7)) {
    at <- summary(linked, times = t, extend = TRUE)
    note("kaplan_meier", paste0("sf", t), at$surv, at$std.err, c(NA, NA, at$lower, at$upper))
  }
  for (t in c(5, 7.5, 60)) {
    area <- summary(plain, rmean = t)$table
    note("kaplan_meier", paste0("rmst", t), area[["rmean"]], area[["se(rmean)"]])
  }
  area <- summary(plain, rmean = max(time))$table
  note("kaplan_meier", "mean", area[["rmean"]], area[["se(rmean)"]])
  for (p in c(0.25, 0.5, 0.75, 0.95)) {
    a <- quantile(plain, p)
    b <- quantile(linked, p)
    note("kaplan_meier", paste0("q", p), a$quantile[[1]], NA, c(a$lower, a$upper, b$lower, b$upper))
  }
  cox <- coxph(y ~ arm + marker, control = coxph.control(eps = 1e-11, toler.chol = 1e-13))
  for (x in c("arm", "marker")) note("cox", paste0("beta_", x), coef(cox)[[x]], sqrt(vcov(cox)[x, x]))
  if (sample > 6) { # survdiff takes no entry times, so its sums are written out.
    sums <- rowSums(sapply(unique(time[event == 1]), function(t) {
      risk <- entry < t & time >= t
      dead <- time == t & event == 1
      p <- mean(arm[risk])
      c(sum(arm[dead] - p), sum(dead) * p * (1 - p) * sum(risk & !dead) / max(sum(risk) - 1, 1))
    }))
    note("logrank", "beta_arm", sums[1] / sums[2], 1 / sqrt(sums[2]))
  } else {
    test <- survdiff(y ~ arm)
    note("logrank", "beta_arm", (test$obs - test$exp)[2] / test$var[2, 2], 1 / sqrt(test$var[2, 2]))
  }
}
write.csv(units, "units.csv", row.names = FALSE, quote = FALSE)
write.csv(figures, "figures.csv", row.names = FALSE, quote = FALSE, na = "")
