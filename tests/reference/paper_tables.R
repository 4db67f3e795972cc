# Writes paper_tables_data.csv, three completed versions of a simulated survey, and paper_tables.csv,
# R's estimates and standard errors on each. Run it from this folder.
suppressMessages({library(survey); library(emmeans); library(lme4); library(MASS); library(nnet)})
set.seed(1)
n <- 240
d <- data.frame(stratum = rep(1:4, each = 60), unit = rep(1:24, each = 10), x = round(rnorm(n), 2),
                z = round(rnorm(n), 2), group = sample(c("a", "b", "c"), n, TRUE),
                w = round(runif(n, 1, 5), 1), exposure = sample(1:4, n, TRUE))
eta <- with(d, 0.5 * z + 0.4 * (group == "b") + rnorm(24)[unit] + rnorm(24, 0.6, 0.7)[unit] * x)
d$y <- round(eta + rnorm(n), 2)
d$ill <- rbinom(n, 1, plogis(eta))
d$visits <- rnbinom(n, size = 2, mu = d$exposure * exp(eta / 3))
d$grade <- findInterval(eta + rlogis(n), c(-1, 0, 1.5))
d$time <- ceiling(10 * rexp(n, exp(eta / 2)))
d$died <- rbinom(n, 1, 0.7)
holes <- sample(n, 40)
tables <- lapply(1:3, function(i) { d$x[holes] <- round(d$x[holes] + rnorm(40, 0, 0.7), 2); d })
d[paste0("x", 1:3)] <- lapply(tables, `[[`, "x")
d$x[holes] <- NA
write.csv(d, "paper_tables_data.csv", row.names = FALSE, quote = FALSE, na = "")

both <- function(fit, covariance = vcov(fit)) cbind(c(t(coef(fit))), sqrt(diag(as.matrix(covariance))))
mixed <- function(fit) coef(summary(fit))[, 1:2]
means <- function(grid) as.matrix(cbind(predict(grid), summary(grid)$SE))
analyses <- function(t) {
  design <- svydesign(~unit, strata = ~stratum, weights = ~w, data = t)
  rows <- svydesign(~1, weights = ~1, data = t)
  logit <- glm(ill ~ x * group + z, binomial, t, epsilon = 1e-12)
  linear <- lm(y ~ x * group + I(x^2), t)
  risks <- ref_grid(logit, counterfactuals = "group")
  curves <- summary(survfit(Surv(time, died) ~ I(x > 0), t), times = c(3, 10))
  by_group <- svyby(~x, ~group, design, svymean)
  median <- svyquantile(~x, design, 0.5, qrule = "math")
  list(
    cox = both(coxph(Surv(time, died) ~ x + group, t)),
    cox_strata = both(coxph(Surv(time, died) ~ x * z + strata(group), t)),
    cox_cluster = both(coxph(Surv(time, died) ~ x + z, t, cluster = unit)),
    random_intercept = mixed(lmer(y ~ x + z + (1 | unit), t)),
    random_slope = mixed(lmer(y ~ x + z + (1 + x | unit), t)),
    logistic_slope = mixed(glmer(ill ~ x + z + (1 + x | unit), t, binomial)),
    negative_binomial = both(glm.nb(visits ~ x + group + offset(log(exposure)), t)),
    ordinal = coef(summary(polr(factor(grade) ~ x + group, t, Hess = TRUE, control = list(reltol = 1e-14))))[, 1:2],
    multinomial = both(multinom(group ~ x + y, t, trace = FALSE, reltol = 1e-14)),
    offset = both(glm(visits ~ x + offset(log(exposure)), poisson, t)),
    sandwich = both(svyglm(ill ~ x, rows, family = quasipoisson, epsilon = 1e-12)),
    survey_linear = both(svyglm(y ~ x + group, design)),
    survey_subgroup = both(svyglm(ill ~ z, subset(design, x > 0.8), family = quasibinomial, epsilon = 1e-12)),
    survey_cox = both(svycoxph(Surv(time, died) ~ x + z, design)),
    survey_means = cbind(coef(by_group), SE(by_group)),
    survey_total = both(svytotal(~y, subset(design, x > 0))),
    survey_median = cbind(coef(median), SE(median)),
    predictions = means(emmeans(linear, ~ x + group, at = list(x = c(-1, 2), group = "b"))),
    adjusted_risks = means(emmeans(risks, "group")),
    risk_differences = means(contrast(emmeans(risks, "group"), "trt.vs.ctrl")),
    slopes = means(emtrends(lm(y ~ x * group, t), "group", "x")),
    kaplan_meier = cbind(curves$surv, curves$std.err))
}
rows <- do.call(rbind, lapply(1:3, function(i) {
  found <- analyses(tables[[i]])
  do.call(rbind, lapply(names(found), function(name) data.frame(
    analysis = name, imputation = i, estimate = signif(found[[name]][, 1], 7), se = signif(found[[name]][, 2], 7))))
}))
write.csv(rows, "paper_tables.csv", row.names = FALSE, quote = FALSE)
