"""The library's messages in the words of the page: they name arguments and arrays, and it has fields."""

import re

# Each phrase is long enough not to be a column's name.
_PHRASES = {
    "raise maxit": "raise the iteration limit under Fitting options",
    "use firth=True": "turn on bias reduction under Fitting options",
    'use NegativeBinomial(method="cox_reid")': "estimate theta by Cox-Reid under Fitting options",
    'NegativeBinomial(method="cox_reid") is': "Cox-Reid's estimate of theta is",
    'theta by method="cox_reid"': "theta by Cox-Reid",
    'use aliased="min_norm"': "choose the minimum norm under Fitting options",
    'aliased="min_norm"': "the minimum norm",
    'use method="auto" or "qr"': "choose Automatic or QR",
    'method="cholesky"': "Cholesky's method",
    'method="qr"': "the QR method",
    "give load(path, custom=[...])": "start the workbench with --families and a file that holds",
    "start must be a fit of the same rows: give its coefficients instead": "the last fit kept other rows, "
    'as values are missing: untick "Start from the last fit"',
    "give start, ": "",
    'family="binomial"': "the binomial family",
    'family="poisson" with cluster': "the Poisson family with clustered errors",
    'family="poisson"': "the Poisson family",
    "maxit must be a positive": "the iteration limit must be a positive",
    "tol must be a positive": "the accuracy must be a positive",
    "eps must be a positive": "the aliasing tolerance must be a positive",
    "dispersion must be a positive": "the scale must be a positive",
    "a positive number or None": "a positive number or blank",
    "firth is for": "bias reduction is for",
    "firth is not available": "bias reduction is not available",
    "use of firth": "bias reduction",
    "anova needs": "the analysis of deviance needs",
    "anova is ": "the analysis of deviance is ",
    "anova rests": "the analysis of deviance rests",
    "drop1 needs": "dropping a term needs",
    "drop1 is ": "dropping a term is ",
    "drop1 rests": "dropping a term rests",
    ": contrast gives a robust test, and a fit without cov gives these without a warning": "",
    "rescale X, y and": "rescale the covariates, the response and",
    "rescale y or": "rescale the response or",
    "if y averages": "if the response averages",
    "X is too wide": "the model is too large",
    "or give header_line": "or give the header's line on the Data tab",
    "header_line is for": "a header's line is for",
    "; estimable(new) marks the others": "",
    "give one for new: 0 leaves it out": "it cannot predict here: it was given as an array",
    'with cov="HC0"': "with robust standard errors",
    "cov gives ": "the robust covariance gives ",
    "cov is not available": "a covariance of the estimates is not available",
    "pairwise_se is not available": "errors of differences are not available",
    "margins is not available": "marginal effects are not available",
    "cluster is not available": "clustering is not available",
    "cluster needs a value": "clustering needs a value",
    "cluster must have at least two different labels": "there must be at least two clusters",
    "by needs a value": "grouping needs a value",
    "a penalized fit (alpha > 0)": "a penalized fit",
    "a penalty (alpha > 0)": "a penalty",
    "fit with alpha=0": "set the penalty to None",
    "or standardize=True": "or standardizing",
    "positive penalty_weights": "positive penalty weights",
    "penalty_weights names": "the list of penalty weights names",
    "penalty_weights must": "penalty weights must",
    "penalty_weights are": "the penalty weights are",
    "l1_ratio must": "the lasso's share must",
    "cv must be at least": "there must be at least",
    "cv must be a number of folds, or a fold's label for each row": "the number of folds must be whole",
    "cv must be": "the number of folds must be",
    "cv_deviance is": "the held-out deviance is",
    ": see cv_status": "",
    "Tweedie(power=None) is": "estimating the power is",
    "use Tweedie(fit.power)": "type it as the variance power",
    "or None to estimate": "or blank to estimate",
    "and use NegativeBinomial(theta)": "and type it under Theta",
}
_PHRASE = re.compile("|".join(r"\b" * one[0].isalpha() + re.escape(one) for one in _PHRASES))
# "y must be positive: y[0] is 0 (y is incidents)", whose last part is absent if the column is called y.
_BAD_ROW = re.compile(
    r"(y|weights|trials|offset|frequencies) must (.*?): \1\[(\d+)\] is (.*?)(?: \(\1 is (.*)\))?"
)
_BAD_CELL = re.compile(r"X must (.*): X\[(\d+), \d+\] \(column (.*)\) is")
_CELL = re.compile(r"(?<=\S)\[(\d+)\] is ")


def sendable(text: str) -> str:
    """A file's name in another encoding holds lone surrogates, and one of them would stop the whole page."""
    return text.encode(errors="backslashreplace").decode()


def in_page_terms(message: str) -> str:
    if found := _BAD_ROW.fullmatch(message):
        argument, rule, row, value, column = found.groups()
        subject = "the response" if argument == "y" else f"the {argument}"
        message = f"{subject} must {rule}: {column or argument}[{row}] is {value}"
    message = _BAD_CELL.sub(r"a term must \1: \3[\2] is", message)
    message = _CELL.sub(r" in row \1 is ", message)
    return sendable(_PHRASE.sub(lambda match: _PHRASES[match[0]], message))
