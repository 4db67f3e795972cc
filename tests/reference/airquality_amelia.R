# Writes airquality_amelia.json. Run from the repository root:
# Rscript tests/reference/airquality_amelia.R
library(Amelia)

m <- 2000
air <- read.csv("examples/data/airquality.csv")
set.seed(1)
tables <- amelia(air, m = m, p2s = 0)$imputations
estimates <- t(sapply(tables, function(table) {
  c(coef(lm(Ozone ~ Solar.R + Wind + Temp, table)), mean(table$Ozone), sd(table$Ozone))
}))

# With no bootstrap, its EM finds the maximum-likelihood estimate. Its theta is for standardised
# and reordered columns, and the correlations need only the order put back.
fit <- amelia(air, m = 1, p2s = 0, boot.type = "none", tolerance = 1e-12, autopri = 0)
correlation <- cov2cor(fit$covMatrices[, , 1])

jsonlite::write_json(
  list(
    version = as.character(packageVersion("Amelia")),
    m = m,
    mean = unname(colMeans(estimates)),
    sd = unname(apply(estimates, 2, sd)),
    correlation = unname(correlation)
  ),
  "tests/reference/airquality_amelia.json",
  digits = 10, auto_unbox = TRUE, pretty = TRUE
)
