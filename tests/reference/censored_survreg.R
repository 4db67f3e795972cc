# Writes censored_data.csv and censored_survreg.csv: a log-normal concentration seen below a
# detection limit, under a top code and in brackets, and survreg's fits. Run it from this folder.
library(survival)
set.seed(1)
x <- round(rnorm(600), 2)
c <- signif(exp(0.6 * x + 0.8 * rnorm(600)), 3)
write.csv(data.frame(x, c), "censored_data.csv", row.names = FALSE)
edges <- c(NA, 0.5, 1, 2, 4, NA)
bracket <- findInterval(c, edges[2:5]) + 1
limits <- list(below = cbind(ifelse(c < 0.6, NA, c), pmax(c, 0.6)),
               above = cbind(pmin(c, 2), ifelse(c > 2, NA, c)),
               brackets = cbind(edges[bracket], edges[bracket + 1]))
fits <- sapply(limits, function(l) {
  summary(survreg(Surv(l[, 1], l[, 2], type = "interval2") ~ x, dist = "lognormal"))$table[1:2, 1:2]
})
rownames(fits) <- c("intercept", "slope", "intercept_se", "slope_se")
write.csv(signif(t(fits), 6), "censored_survreg.csv")
