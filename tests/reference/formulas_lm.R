# Writes formulas_lm.csv. Run from the repository root: Rscript tests/reference/formulas_lm.R
library(splines)

air <- na.omit(read.csv("examples/data/airquality.csv"))
formulas <- c(
  "Ozone ~ .",
  "log(Ozone) ~ poly(Temp, 3) + scale(Solar.R)",
  "Ozone ~ bs(Wind, df = 5)",
  "Ozone ~ factor(Month) * Wind",
  "Ozone ~ (Wind + Temp + Solar.R)^2 + I(Wind^2)",
  "Ozone ~ I(Temp > 80 & Wind < 10 | Month == 5)"
)
rows <- lapply(formulas, function(formula) {
  fit <- lm(terms(as.formula(formula), data = air), air)
  data.frame(formula = formula, estimate = coef(fit), std_error = sqrt(diag(vcov(fit))))
})
write.csv(do.call(rbind, rows), "tests/reference/formulas_lm.csv", row.names = FALSE)
