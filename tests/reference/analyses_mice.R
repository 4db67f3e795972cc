# Writes analyses_mice.json: mice's imputations of airquality, and analyses of those very tables.
# Run it from this folder.
library(mice, warn.conflicts = FALSE)
library(mitml)

data <- transform(airquality, Month = factor(Month))
imp <- mice(data, m = 5, method = "pmm", seed = 1, printFlag = FALSE)
tables <- lapply(complete(imp, "all"), transform, high = as.numeric(Ozone > 40))
fits <- function(formula, family = NULL, m = 5) {
  lapply(tables[1:m], function(t) if (is.null(family)) lm(formula, t) else glm(formula, family, t))
}
f_test <- function(row) as.list(setNames(row[1:5], c("statistic", "df1", "df2", "p_value", "riv")))
mitml_test <- function(...) f_test(testModels(...)$test)

joint <- function(full, reduced, m = 5) {
  big <- fits(full, m = m)
  small <- fits(reduced, m = m)
  list(D1 = f_test(D1(as.mira(big), as.mira(small))$result),
       D1_large = mitml_test(big, small, method = "D1"),
       D2 = f_test(D2(as.mira(big), as.mira(small))$result),
       D3 = mitml_test(big, small, method = "D3"))
}

# mitml has no D3 for a GLM, so these are Meng and Rubin's equations on R's own likelihoods.
glm_d3 <- function(full, reduced, family, density) {
  deviances <- function(formula) {
    each <- fits(formula, family)
    mean_coef <- rowMeans(sapply(each, coef))
    at_mean <- function(f) sum(density(f$y, f$family$linkinv(model.matrix(f) %*% mean_coef)))
    c(-2 * mean(sapply(each, logLik)), -2 * mean(sapply(each, at_mean)), -length(mean_coef))
  }
  d <- deviances(reduced) - deviances(full)
  riv <- 6 / (4 * d[3]) * (d[1] - d[2])
  list(statistic = d[2] / (d[3] * (1 + riv)), riv = riv)
}

# Little's statistic, at a maximum found by BFGS and not by EM.
little <- function(x) {
  x <- scale(x)
  p <- ncol(x)
  groups <- split(seq_len(nrow(x)), apply(is.na(x), 1, paste, collapse = ""))
  over_patterns <- function(theta, f) {
    root <- diag(p)
    root[lower.tri(root, TRUE)] <- theta[-(1:p)]
    sum(sapply(groups, function(rows) {
      seen <- !is.na(x[rows[1], ])
      f(x[rows, seen, drop = FALSE], theta[1:p][seen], tcrossprod(root)[seen, seen])
    }))
  }
  deviance <- function(y, mu, s) sum(mahalanobis(y, mu, s)) + nrow(y) * log(det(s))
  best <- optim(c(numeric(p), diag(p)[lower.tri(diag(p), TRUE)]), function(theta) over_patterns(theta, deviance),
                method = "BFGS", control = list(fnscale = nrow(x), reltol = 1e-14, ndeps = rep(1e-5, p * (p + 3) / 2)))
  over_patterns(best$par, function(y, mu, s) nrow(y) * mahalanobis(colMeans(y), mu, s))
}

linear <- with(imp, lm(Ozone ~ Solar.R + Wind + Temp))
z <- pool.scalar(sapply(tables, function(t) atanh(cor(t$Ozone, t$Solar.R))), rep(1 / 150, 5))
patterns <- md.pattern(airquality, plot = FALSE)
jsonlite::write_json(list(
  versions = list(mice = format(packageVersion("mice")), mitml = format(packageVersion("mitml"))),
  cells = lapply(imp$imp[c("Ozone", "Solar.R")], function(cells) unname(t(cells))),
  month = joint(Ozone ~ Wind + Temp + Month, Ozone ~ Wind + Temp),
  interaction = joint(Ozone ~ Solar.R + Wind * Month, Ozone ~ Wind + Month),
  few = joint(Ozone ~ Solar.R + Wind + Day, Ozone ~ Wind, m = 3),
  logistic = glm_d3(high ~ Wind + Solar.R + Day, high ~ Wind, binomial,
                    function(y, mu) dbinom(y, 1, mu, log = TRUE)),
  poisson = glm_d3(Ozone ~ Wind + Month, Ozone ~ Wind, poisson, function(y, mu) dpois(y, mu, log = TRUE)),
  r_squared = c(pool.r.squared(linear)), adjusted = c(pool.r.squared(linear, adjusted = TRUE)),
  mean = summary(pool(with(imp, lm(Ozone ~ 1))))[c("estimate", "std.error", "df")],
  fisher_z = z[c("qbar", "t", "df")],
  flux = flux(airquality)[c("pobs", "influx", "outflux")],
  patterns = lapply(seq_len(nrow(patterns) - 1), function(i) list(
    rows = as.integer(rownames(patterns)[i]), missing = I(names(which(patterns[i, 1:6] == 0))))),
  little = little(airquality)
), "analyses_mice.json", digits = 12, auto_unbox = TRUE)
