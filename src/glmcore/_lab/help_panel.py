"""The help on the page."""

from nicegui import ui

from glmcore._lab.widgets import box, heading

_HELP = {
    "Try it": {
        "beetles": "Open it from Examples. Choose the binomial family, killed as the response, total as the "
        "trials and dose as a covariate, and press Fit. Then try the cloglog link.",
        "ships": "Choose the Poisson family, incidents as the response, and type, year and period as "
        "factors. The offset is log(service), and the weights in_service leave out ships that were never "
        "at sea. Fit, add the interaction of year and period, and fit again to test it.",
    },
    "The model": {
        "Trials": "For a binomial response that counts successes: how many it is out of.",
        "Covariates, factors": "A covariate gets one slope. A factor gets a coefficient for each level but "
        "the first. Interactions are offered among the terms that you have chosen.",
        "Weights, offset": "A weight of 0 leaves a row out. An offset is a term with its coefficient fixed "
        "at 1. Both take a column or an expression.",
        "Scale": "The dispersion. By default it is 1 for counts and proportions, and otherwise Pearson's "
        "estimate. GLMLAB's estimate is the mean deviance.",
        "Aliased": "Said of a column that earlier ones determine. It has no estimate of its own.",
    },
    "More models": {
        "Frequencies": "How many observations each row stands for, as in a table of counts.",
        "Absorbed effects": "Factors with many levels that are allowed for, but get no coefficients.",
        "Standard errors": "Robust errors hold even if the family's variance is wrong. Clustered errors also "
        "allow for rows that depend on each other, such as one patient's visits.",
        "Penalty": "It shrinks the coefficients, and a lasso sets some to 0. Leave the strength blank to "
        "have cross-validation choose it; Plots then shows the choice.",
    },
    "The results": {
        "Marginal effects": "Under Tables: each variable's average effect on the mean, such as a risk.",
        "Plots": "Residuals should show no curve or funnel, and lie near the line of the normal probability "
        "plot. For small counts and yes-or-no responses, choose quantile residuals.",
        "Rows": "They are numbered from 0, as in the plots and in messages. Predictions are here too.",
        "History": "Each fit shows its change in deviance and df from the one that was on show, with a test "
        "if one lies within the other. Click a fit to bring it back.",
    },
    "Formulas": {
        "y ~ x + C(g)": "A covariate and a factor. Text columns are factors already.",
        "a:b    a*b": "An interaction; the same with a and b themselves.",
        "log(x)    I(x**2)": "Transforms. There are also sqrt, exp, poly(x, 2) and the spline bs(x, df=4).",
        "y ~ x | firm": "The factors after a bar are absorbed.",
        "`body mass`": "Backticks go around a name with spaces.",
    },
    "Keys": {
        "Enter": "Fits, from a text field. Ctrl+Enter fits from anywhere.",
        "Tab    ↓": "Move to the next field; open its list.",
    },
}


def draw_help() -> None:
    for title, entries in _HELP.items():
        heading(title)
        with box("help"):
            for term, meaning in entries.items():
                ui.label(term).classes("mono" if title == "Formulas" else "")
                ui.label(meaning)
