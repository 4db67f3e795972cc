# Writes nested_lmer.csv from fixed_effects_data.csv. Run it in this folder.
table <- read.csv("fixed_effects_data.csv")
table$group <- table$firm %/% 5
table$half <- table$year %/% 5
table$y <- table$y + 4 * sin(3 * table$group) + 1.5 * cos(2 * table$firm) + 2 * cos(table$firm^2 + 2 * table$half)
found <- NULL
for (formula in c("y ~ x + group + (1 | group/sector)", "y ~ x + half + (1 | group/sector/half)")) {
  fit <- lmerTest::lmer(as.formula(formula), table)
  fixed <- coef(summary(fit))
  variances <- as.data.frame(lme4::VarCorr(fit))$vcov
  levels <- length(variances) - 1
  blank <- rep(NA, levels + 1)
  found <- rbind(found, data.frame(
    formula, estimate = c(fixed[, 1], variances[c(levels:1, levels + 1)]),
    error = c(fixed[, 2], blank), df = c(fixed[, 3], blank)
  ))
}
write.csv(found, "nested_lmer.csv", row.names = FALSE)
