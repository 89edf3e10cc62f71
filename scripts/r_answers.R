# Remake tests/data/r_answers.json: Rscript scripts/r_answers.R
# Needs the packages MASS, sandwich, statmod and jsonlite.
suppressMessages({library(MASS); library(sandwich); library(statmod)})

set.seed(1)
n <- 24
d <- data.frame(
  x = round(runif(n, 0, 2), 2), g = rep(c("a", "b", "c"), n / 3), w = sample(1:3, n, TRUE),
  o = round(rnorm(n, 0, 0.1), 2), size = sample(3:12, n, TRUE), site = rep(1:6, each = n / 6)
)
mu <- exp(0.5 + 0.6 * d$x + 0.3 * (d$g == "b"))
d$amount <- round(rgamma(n, 6, 6 / mu), 2)
d$count <- rnbinom(n, 4, mu = 2 * mu)
d$dead <- rbinom(n, d$size, plogis(-1 + d$x + 0.5 * (d$g == "b")))
d$claim <- d$amount * (runif(n) > 0.2)
new <- data.frame(x = c(0.5, 1.5), g = c("a", "c"), o = c(0, 0.2))
control <- glm.control(1e-15, 500)

# R's covariance comes from the iterate before the last, so the fit is restarted from its optimum.
settled <- function(formula, family) {
  fit <- suppressWarnings(glm(formula, family, d, weights = w, control = control))
  for (again in 1:20) {
    fit <- suppressWarnings(glm(formula, family, d, weights = w, control = control, start = coef(fit)))
  }
  fit
}

# MASS interpolates its profiles; this solves for the limits.
profile_limits <- function(fit, j, dispersion) {
  X <- model.matrix(fit)
  excess <- function(value) {
    held <- suppressWarnings(glm.fit(
      X[, -j], fit$y, fit$prior.weights, mustart = fitted(fit), family = fit$family, control = control,
      offset = (if (is.null(fit$offset)) 0 else fit$offset) + value * X[, j]
    ))
    (held$deviance - fit$deviance) / dispersion - qchisq(0.9, 1)
  }
  se <- sqrt(vcov(fit, dispersion = dispersion)[j, j])
  sapply(c(-3, 3), function(reach) uniroot(excess, sort(coef(fit)[j] + c(0, reach * se)), tol = 1e-12)$root)
}

answers <- function(formula, family, fixed) {
  fit <- settled(as.formula(formula), family)
  dispersion <- if (fixed) 1 else summary(fit)$dispersion
  kinds <- setNames(nm = c("HC0", "HC1", "HC2", "HC3"))
  link <- predict(fit, new, se.fit = TRUE, dispersion = dispersion)
  mean <- predict(fit, new, "response", se.fit = TRUE, dispersion = dispersion)
  added <- anova(fit, dispersion = if (fixed) 1, test = if (fixed) "Chisq" else "F")[-1, ]
  dropped <- suppressWarnings(drop1(fit))[-1, ]
  list(
    formula = formula, coef = coef(fit), se = sqrt(diag(vcov(fit, dispersion = dispersion))),
    p_value = coef(summary(fit, dispersion = if (fixed) 1))[, 4],
    null_deviance = fit$null.deviance, loglik = c(logLik(fit)), aic = AIC(fit), bic = BIC(fit),
    leverage = hatvalues(fit), cooks_distance = cooks.distance(fit, dispersion = dispersion),
    residuals = lapply(setNames(nm = c("deviance", "pearson", "response", "working")), residuals, object = fit),
    standardized = rstandard(fit) * sqrt(summary(fit)$dispersion / dispersion),
    quantile = if (family$family == "Gamma") qresiduals(fit, dispersion),
    link = link$fit, se_link = link$se.fit, mean = mean$fit, se_mean = mean$se.fit,
    anova = list(df = added$Df, deviance = added$Deviance, p_value = added[[ncol(added)]]),
    drop1 = list(df = dropped$Df, resid_deviance = dropped$Deviance),
    robust = lapply(kinds, function(kind) sqrt(diag(vcovHC(fit, kind)))),
    clustered = lapply(kinds[1:2], function(kind) sqrt(diag(vcovCL(fit, d$site, kind)))),
    profile = profile_limits(fit, 2, dispersion)
  )
}

cases <- list(
  normal = answers("amount ~ x + g + offset(o)", gaussian(), FALSE),
  gamma = answers("amount ~ x + g", Gamma(), FALSE),
  inverse_gaussian = answers("amount ~ x + g + offset(o)", inverse.gaussian("log"), FALSE),
  poisson = answers("count ~ x + g + offset(o)", poisson(), TRUE),
  quasipoisson = answers("count ~ x + g", quasipoisson("sqrt"), FALSE),
  binomial = answers("cbind(dead, size - dead) ~ x + g + offset(o)", binomial("probit"), TRUE),
  negative_binomial = answers("count ~ x + g", negative.binomial(4), TRUE),
  tweedie = answers("claim ~ x + g", tweedie(1.5, 0), FALSE)
)
counts <- glm.nb(count ~ x + g + offset(o), d, weights = w, control = glm.control(1e-12, 500))
doses <- dose.p(settled(cbind(dead, size - dead) ~ x, binomial("cloglog")), p = c(0.5, 0.9))
jsonlite::write_json(
  list(
    source = paste(R.version.string, "with sandwich", packageVersion("sandwich")), data = d, new = new,
    cases = cases,
    estimated_theta = list(
      theta = counts$theta, aic = AIC(counts), null_deviance = counts$null.deviance,
      anova = suppressWarnings(anova(counts))$Deviance[-1]
    ),
    # For HC2 and HC3, vcovCL is Bell and McCaffrey's estimator only where the working weights are equal.
    unweighted_clusters = lapply(
      c(HC2 = "HC2", HC3 = "HC3"), function(kind) sqrt(diag(vcovCL(lm(amount ~ x + g, d), d$site, kind)))
    ),
    doses = list(dose = c(doses), se = c(attr(doses, "SE")))
  ),
  "tests/data/r_answers.json", dataframe = "columns", digits = I(10), auto_unbox = TRUE, na = "null", null = "null"
)
