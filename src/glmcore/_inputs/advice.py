"""What to tell someone who asks for a family, link or covariance by a name that other programs have.

Each key is a pattern, sought in the name's lower-case letters and digits. The first that is found decides.
"""

TWEEDIE_NAMES = r"^(tweedie|tw$|compound|poissongamma)"

FAMILY_ADVICE = {
    r"^(ordinal|ordered|o(logit|probit)|polr|cumulative|proportionalodds|ocat)": (
        "ordinal models are not offered, but each split of the order can be fitted as 'binomial'"
    ),
    r"^(multinom|categorical|softmax|mlogit|mnlogit|nominal|dirichlet)": (
        "multinomial models are not offered, but a table of counts can be fitted as a 'poisson' log-linear "
        "model"
    ),
    r"zero|inflat|hurdle|trunc|^(zi|zt)(p|n|b|g|$)": (
        "zero-inflated, hurdle and truncated models are not offered; 'negative_binomial' allows more zeros "
        "than 'poisson', and the Tweedie family allows zeros among amounts"
    ),
    r"^betabin": "the beta-binomial is not offered; 'quasibinomial' allows for overdispersion",
    r"^beta": "beta regression is not offered; 'quasibinomial' fits the mean of proportions",
    r"^(cox|surv|weibull|aft|proportionalhazard|hazard|gompertz|loglogistic)": (
        "survival models are not offered, but 'poisson' with the log of time at risk as its offset fits "
        "piecewise constant hazards"
    ),
    r"mixed|random|multilevel|hierarch|^(glmm|g?lme|lmm|gee$)": (
        "mixed models and GEE are not offered; cluster the standard errors, or absorb fixed effects"
    ),
    r"^(clogit|conditional)": "conditional logistic regression is not offered",
    r"^quasi$": "'quasipoisson' and 'quasibinomial' are offered, and a Family takes any other variance",
    r"^quasi(gamma|normal|gauss|inv|tweedie)": "that family estimates its dispersion, so leave out quasi",
    r"^(quasi|q)(neg|nb)": "use 'negative_binomial' with the dispersion 'pearson'",
    r"^(qpois|overdispersedpois|odp$)": "use 'quasipoisson'",
    r"^qbinom": "use 'quasibinomial'",
    r"^(nb1|nbinom1|genpois|gpois|generali[sz]edpois|conway|cmp$|compois(son)?$)": (
        "that family is not offered; 'quasipoisson' has a variance in proportion to the mean"
    ),
    r"^(neg(ative)?bin|nb2?$|nbin)": "use 'negative_binomial'",
    r"^geometric": "use 'negative_binomial' with a theta of 1",
    TWEEDIE_NAMES: "use Tweedie(1.5), or Tweedie() to estimate the power",
    r"^(logistic|logit|bernoulli|binary|binom$)": "use 'binomial'",
    r"^(probit|cloglog|cauchit)": "that is a link, so give it as the link of 'binomial'",
    r"^log(normal|gauss)": "the lognormal is not offered; fit 'normal' to log(y), or use 'gamma'",
    r"^exponential": "use 'gamma' with a dispersion of 1",
    r"^(inv(erse)?(gauss|normal)|wald$|ig$)": "use 'inverse_gaussian'",
    r"^(linear|ols|lm|gauss)$": "use 'normal'",
    r"^(inv(erse)?gamma|tobit|censored|student|t$|laplace|quantile|huber|pareto|gumbel|cauchy)": (
        "that family is not offered"
    ),
}

LINK_ADVICE = {
    r"^(loglog|logc|clog)$": "that link is not built in, but a Link can define it",
    r"^(log2|log10|log1p|softplus|softmax)$|^(m|o|c|mn)(logit|probit)$": "that link is not offered",
    r"^(logistic|logodds)$": "use 'logit'",
    r"^(ln|exp)$": "use 'log'",
    r"^cauchy$": "use 'cauchit'",
    r"^1mu2$": "use 'inverse_squared'",
    r"^power$": "give the power itself, as a number",
}

COVARIANCE_ADVICE = {
    r"hac|newey|driscoll|conley|andrews|kernel|bartlett|^(nw|dk|ar1|scc|pcse)": (
        "covariances for correlation in time or space (HAC, Newey-West and the like) are not offered; "
        "clusters allow any correlation within each"
    ),
    r"^hc([4-9]|\d\d)": "that correction is not offered",
    r"^(crv?[0-3]?$|vcovcl)|cluster|twoway": "name the clusters with cluster, beside one of these kinds",
    r"^(hc|vcovhc|robust|sandwich|white|huber.*|hetero.*|eicker.*)$": (
        "each of these is a robust sandwich: 'HC0' is White's, and 'HC1' is Stata's"
    ),
    r"boot": "for resampling, use a fit's bootstrap()",
    r"jack": "the jackknife is not offered, but 'HC3' approximates it",
    r"^(iid|nonrobust|const|classical|standard|model|naive|none)$": (
        "the model's own covariance is the default, and with_cov(None) returns to it"
    ),
}
