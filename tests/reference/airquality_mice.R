# Writes airquality_mice.csv. Run from the repository root: Rscript tests/reference/airquality_mice.R
library(mice)

m <- 2000
air <- read.csv("examples/data/airquality.csv")
imp <- mice(air, m = m, maxit = 10, method = "norm", seed = 1, printFlag = FALSE)
fits <- lapply(seq_len(m), function(i) lm(Ozone ~ Solar.R + Wind + Temp, complete(imp, i)))
estimates <- t(sapply(fits, coef))
variances <- t(sapply(fits, function(fit) diag(vcov(fit))))

write.csv(
  data.frame(
    term = c("Intercept", colnames(estimates)[-1]),
    m = m,
    estimate = colMeans(estimates),
    within = colMeans(variances),
    within_sd = apply(variances, 2, sd),
    between = apply(estimates, 2, var)
  ),
  "tests/reference/airquality_mice.csv",
  row.names = FALSE
)
