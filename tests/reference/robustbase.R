# Writes robustbase.json: real data sets, and robustbase's fits to them. Run it from this folder.
# The data come with R's datasets, MASS and robustbase packages, whose help pages credit them.
library(robustbase)
set.seed(1)

design <- function(formula, data) {
  frame <- model.frame(formula, data)
  list(x = unname(model.matrix(formula, frame)[, , drop = FALSE]), y = as.numeric(model.response(frame)))
}

linear <- function(formula, data, scatter = TRUE) {
  d <- design(formula, data)
  mm <- lmrob(formula, data, control = lmrob.control(nResample = 2000, k.max = 2000, max.it = 2000))
  huber <- MASS::rlm(formula, data, maxit = 500, acc = 1e-10)
  lts <- ltsReg(formula, data, mcd = FALSE)
  fits <- list(
    mm = list(coef = unname(coef(mm)), scale = mm$scale, se = unname(sqrt(diag(vcov(mm))))),
    huber = list(coef = unname(coef(huber)), scale = huber$s),
    lts = list(coef = unname(coef(lts)), raw = unname(lts$raw.coefficients), h = lts$quan,
               scale = lts$scale, kept = unname(lts$raw.weights))
  )
  if (scatter) {
    mcd <- covMcd(d$x[, -1])
    fits$mcd <- list(centre = unname(mcd$center), distances = unname(mcd$mah),
                     log_determinant = log(det(cov(d$x[mcd$best, -1]))))
  }
  c(d, fits)
}

discrete <- function(formula, data, family) {
  fit <- glmrob(formula, family, data, method = "Mqle",
                control = glmrobMqle.control(acc = 1e-10, maxit = 500))
  c(design(formula, data), list(family = family, coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit))))))
}

jsonlite::write_json(list(
  linear = list(
    stackloss = linear(stack.loss ~ ., stackloss),
    hbk = linear(Y ~ ., hbk),
    salinity = linear(Y ~ ., salinity),
    education = linear(Y ~ X1 + X2 + X3 + factor(Region), education, FALSE),
    boston = linear(log(medv) ~ log(lstat) + rm + ptratio + log(dis) + nox + age + log(crim), MASS::Boston),
    boston_full = linear(medv ~ ., MASS::Boston, FALSE)
  ),
  discrete = list(
    foodstamp = discrete(participation ~ tenancy + suppl.income + log(income + 1), foodstamp, "binomial"),
    birthwt = discrete(low ~ age + lwt + smoke + ht, MASS::birthwt, "binomial"),
    epilepsy = discrete(Ysum ~ Age10 + Base4 * Trt, epilepsy, "poisson"),
    possum = discrete(Diversity ~ Shrubs + Stumps + Stags + Bark + Habitat + aspect, possumDiv, "poisson")
  )
), "robustbase.json", digits = 10, auto_unbox = TRUE)
