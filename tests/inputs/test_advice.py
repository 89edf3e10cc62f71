"""A name from another program gets advice, and only a slip of the fingers gets a near spelling."""

import pytest

import glmcore
from glmcore._cli import main

FIT = glmcore.fit([1, 2, 3, 4], [1, 3, 2, 7])
CALLS = {
    "family": lambda name: glmcore.fit([1, 2], [1, 3], name),
    "link": lambda name: glmcore.fit([1, 2], [1, 3], "poisson", name),
    "cov": lambda name: glmcore.fit([1, 2], [1, 3], cov=name),
    "robust_cov": FIT.robust_cov,
    "with_cov": FIT.with_cov,
}


def message(call, name):
    with pytest.raises(glmcore.InputError) as caught:
        CALLS[call](name)
    return str(caught.value).partition(", not ")[2]


@pytest.mark.parametrize(
    ("call", "names", "advice"),
    [
        ("family", "ordinal Ordered ologit multinomial mlogit beta beta-binomial cox weibull", "not offered"),
        ("family", "zip zinb zipoisson zero_inflated_poisson hurdle ztpoisson mixed glmm gee", "not offered"),
        ("family", "lognormal log-normal inverse_gamma tobit genpois nb1 clogit", "not offered"),
        ("family", "nbinomial negbin nb nbinom2 neg_binomial quasinegbin", "use 'negative_binomial'"),
        ("family", "quasi qpoisson", "'quasipoisson'"),
        ("family", "quasigamma quasi-normal", "leave out quasi"),
        ("family", "logistic bernoulli probit", "'binomial'"),
        ("link", "loglog log10 log2 mlogit oprobit", "that link is not"),
        ("robust_cov", "HAC hac-panel Newey-West NW driscoll_kraay conley HC4 HC4m HC5", "not offered"),
        ("cov", "cluster CR1 CRV1", "name the clusters"),
        ("with_cov", "robust HC white", "'HC0' is White's"),
        ("cov", "bootstrap", "bootstrap()"),
    ],
)
def test_other_programs_names_get_advice(call, names, advice):
    for name in names.split():
        assert advice in message(call, name) and "did you mean" not in message(call, name), name


@pytest.mark.parametrize(
    ("call", "typed", "meant"),
    [
        ("family", "nromal", "normal"),
        ("family", "binominal", "binomial"),
        ("family", "quasi-poisson", "quasipoisson"),
        ("family", "negative.binomial", "negative_binomial"),
        ("link", "Logit", "logit"),
        ("cov", "hc1", "HC1"),
        ("family", "trinomial", None),
        ("family", "formal", None),
        ("link", "sqr2", None),
        ("cov", "HCA", None),
    ],
)
def test_only_a_slip_gets_a_spelling(call, typed, meant):
    assert message(call, typed) == repr(typed) + (f": did you mean {meant!r}?" if meant else "")


@pytest.mark.parametrize("option", [("--family", "ordinal"), ("--cov", "newey-west"), ("--link", "log10")])
def test_the_command_line_gives_the_same_advice(option, capsys):
    assert main(["fit", str(glmcore.example_path("beetles")), "killed ~ dose", *option]) == 2
    assert "not offered" in capsys.readouterr().err


def test_the_command_line_advises_its_own_flag_for_tweedie(capsys):
    assert main(["fit", str(glmcore.example_path("beetles")), "killed ~ dose", "--family", "compound"]) == 2
    assert "use 'tweedie' with --power" in capsys.readouterr().err
