# Remake tests/data/r_margins.json: Rscript scripts/r_margins.R
# Needs the packages marginaleffects, sandwich and jsonlite.
suppressMessages({library(marginaleffects); library(sandwich); library(splines)})

set.seed(2)
n <- 90
d <- data.frame(
  x = round(runif(n, 0.5, 3), 2), z = round(rnorm(n), 2), g = sample(c("a", "b", "c"), n, TRUE),
  flag = rbinom(n, 1, 0.4), dose = sample(c(2, 5, 10), n, TRUE), w = sample(1:3, n, TRUE),
  t = round(runif(n, 1, 4), 1), size = sample(3:12, n, TRUE), site = rep(1:15, each = n / 15)
)
eta <- -0.8 + 0.5 * d$x + 0.3 * d$z + 0.4 * (d$g == "b") - 0.5 * d$flag
d$sick <- rbinom(n, 1, plogis(eta))
d$dead <- rbinom(n, d$size, plogis(eta))
d$count <- rpois(n, d$t * exp(eta))
d$amount <- round(rgamma(n, 6, 6 / exp(eta)), 3)

# R's covariance comes from the iterate before the last, so the fit is restarted from its optimum.
settled <- function(formula, family, weighted = FALSE) {
  arguments <- list(formula, family, quote(d), control = glm.control(1e-15, 500))
  if (weighted) arguments$weights <- quote(w)
  fit <- suppressWarnings(do.call(glm, arguments))
  for (again in 1:10) fit <- suppressWarnings(do.call(glm, c(arguments, list(start = coef(fit)))))
  fit
}
# The default steps leave only four or five digits.
slopes_of <- function(fit, variables, ...) {
  avg_slopes(fit, variables = variables, newdata = d, eps = 1e-4, numderiv = list("fdcenter", eps = 1e-4), ...)
}
compared <- function(fit, variables, newdata = d, ...) {
  avg_comparisons(fit, variables = variables, newdata = newdata, numderiv = list("fdcenter", eps = 1e-5), ...)
}
kept <- function(found, ...) {
  as.data.frame(found)[c("term", "contrast", ..., "estimate", "std.error", "p.value", "conf.low", "conf.high")]
}

logit <- settled(sick ~ x * g + I(x^2) + z:flag + flag, binomial())
probit <- settled(cbind(dead, size - dead) ~ poly(x, 3) + factor(dose) + z, binomial("probit"))
rates <- settled(count ~ log(x) * flag + g + t + offset(log(t)), poisson(), TRUE)
gamma <- settled(amount ~ bs(x, knots = c(1, 2), Boundary.knots = c(0, 4)) + g + z, Gamma("log"))
everything <- c("x", "g", "z", "flag")
grid <- datagrid(newdata = d, x = c(1, 2), grid_type = "counterfactual")
cases <- list(
  logit = kept(slopes_of(logit, everything)),
  probit = kept(slopes_of(probit, c("x", "dose", "z"))),
  rates = kept(slopes_of(rates, c("x", "flag", "g", "t"))),
  weighted = kept(slopes_of(rates, c("x", "g"), wts = "w")),
  gamma = kept(slopes_of(gamma, c("x", "g", "z"), df = df.residual(gamma))),
  robust = kept(slopes_of(logit, everything, vcov = vcovHC(logit, "HC3"))),
  clustered = kept(slopes_of(gamma, c("x", "g"), vcov = vcovCL(gamma, d$site, "HC1"), df = 14)),
  by = kept(slopes_of(logit, c("x", "flag"), by = "g"), "g"),
  at = kept(compared(logit, "g", grid, by = "x"), "x"),
  values = kept(compared(logit, list(x = c(1, 2.5)))),
  log_ratio = kept(compared(logit, everything, comparison = "lnratioavg"))
)
jsonlite::write_json(
  list(
    source = paste(R.version.string, "with marginaleffects", packageVersion("marginaleffects")),
    data = d, cases = cases
  ),
  "tests/data/r_margins.json", dataframe = "columns", digits = I(10), auto_unbox = FALSE
)
