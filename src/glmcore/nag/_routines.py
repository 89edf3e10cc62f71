"""The seven routines in the form of NAG's Python library."""

from numpy.typing import ArrayLike

from glmcore.nag._errors import Notes, with_warnings
from glmcore.nag._estimable import constrain, estimate_function
from glmcore.nag._fit import fit
from glmcore.nag._models import BINOMIAL, GAMMA, NORMAL, POISSON
from glmcore.nag._output import FileObjManager
from glmcore.nag._predict import predict
from glmcore.nag._results import Constrained, CountFit, EstimableFunction, GammaFit, NormalFit, Prediction


def glm_normal(
    x: ArrayLike,
    isx: ArrayLike,
    y: ArrayLike,
    link: str = "I",
    mean: str = "M",
    wt: ArrayLike | None = None,
    s: float = 0.0,
    a: float = 0.0,
    v: ArrayLike | None = None,
    tol: float = 0.0,
    maxit: int = 10,
    iprint: int = 0,
    eps: float = 0.0,
    io_manager: FileObjManager | None = None,
) -> NormalFit:
    """Fit a GLM with normal errors (G02GA).

    x       (n, m) predictors, of which `isx` selects those with a positive entry
    link    'I' identity, 'L' log, 'S' square root, 'R' reciprocal, or 'E' for the power `a`
    mean    'M' puts an intercept first in `b`; 'Z' leaves it out
    wt      prior weights; a row of weight 0 is left out
    s       the variance, or 0 to estimate it
    v       (n, ip + 7) with an offset in `v[:, 6]`; nothing else in it is read
    tol     stop when the fit changes by less than `tol * (1 + rss)`; 0 is near machine precision
    maxit   the most iterations; 0 means 10
    iprint  if positive, report to `io_manager` after every so many iterations
    eps     singular values below this share of the largest do not count toward `irank`

    `cov` is packed. The columns of the returned `v` are eta, the fitted value, 1 / sqrt(variance function),
    sqrt(working weight), the residual, the leverage, the offset, and the weighted design's QR or SVD.
    """
    outcome: tuple[NormalFit, Notes] = fit(
        NORMAL, x, isx, y, link=link, mean=mean, wt=wt, s=s, a=a, v=v,
        tol=tol, maxit=maxit, iprint=iprint, eps=eps, io_manager=io_manager,
    )  # fmt: skip
    return with_warnings(*outcome)


def glm_binomial(
    x: ArrayLike,
    isx: ArrayLike,
    y: ArrayLike,
    t: ArrayLike,
    link: str = "G",
    mean: str = "M",
    wt: ArrayLike | None = None,
    v: ArrayLike | None = None,
    tol: float = 0.0,
    maxit: int = 10,
    iprint: int = 0,
    eps: float = 0.0,
    io_manager: FileObjManager | None = None,
) -> CountFit:
    """Fit a GLM to `y` successes out of `t` trials (G02GB).

    `link` is 'G' logit, 'P' probit or 'C' complementary log-log. Fitted values are counts, and `v[:, 4]`
    holds deviance residuals. The rest is as for `glm_normal`.
    """
    outcome: tuple[CountFit, Notes] = fit(
        BINOMIAL, x, isx, y, t=t, link=link, mean=mean, wt=wt, v=v,
        tol=tol, maxit=maxit, iprint=iprint, eps=eps, io_manager=io_manager,
    )  # fmt: skip
    return with_warnings(*outcome)


def glm_poisson(
    x: ArrayLike,
    isx: ArrayLike,
    y: ArrayLike,
    link: str = "L",
    mean: str = "M",
    wt: ArrayLike | None = None,
    a: float = 0.0,
    v: ArrayLike | None = None,
    tol: float = 0.0,
    maxit: int = 10,
    iprint: int = 0,
    eps: float = 0.0,
    io_manager: FileObjManager | None = None,
) -> CountFit:
    """Fit a GLM with Poisson errors (G02GC).

    `v[:, 4]` holds deviance residuals. The rest is as for `glm_normal`.
    """
    outcome: tuple[CountFit, Notes] = fit(
        POISSON, x, isx, y, link=link, mean=mean, wt=wt, a=a, v=v,
        tol=tol, maxit=maxit, iprint=iprint, eps=eps, io_manager=io_manager,
    )  # fmt: skip
    return with_warnings(*outcome)


def glm_gamma(
    x: ArrayLike,
    isx: ArrayLike,
    y: ArrayLike,
    link: str = "R",
    mean: str = "M",
    wt: ArrayLike | None = None,
    s: float = 0,
    a: float = 0.0,
    v: ArrayLike | None = None,
    tol: float = 0.0,
    maxit: int = 10,
    iprint: int = 0,
    eps: float = 0.0,
    io_manager: FileObjManager | None = None,
) -> GammaFit:
    """Fit a GLM with gamma errors (G02GD).

    `dev` is the adjusted deviance, which allows `y` to be 0 and can be negative. `s=0` asks for Pearson's
    estimate of the scale, and `v[:, 4]` holds Anscombe residuals. The rest is as for `glm_normal`.
    """
    outcome: tuple[GammaFit, Notes] = fit(
        GAMMA, x, isx, y, link=link, mean=mean, wt=wt, s=s, a=a, v=v,
        tol=tol, maxit=maxit, iprint=iprint, eps=eps, io_manager=io_manager,
    )  # fmt: skip
    return with_warnings(*outcome)


def glm_constrain(v: ArrayLike, c: ArrayLike, b: ArrayLike, s: float) -> Constrained:
    """The solution of a rank-deficient fit for which `c.T @ b` is 0 (G02GK).

    `v`, `b` and the scale `s` are the fit's; `s` is 1 for binomial and Poisson. `c` has one constraint in
    each of exactly `ip - irank` columns.
    """
    return constrain(v, c, b, s)


def glm_estfunc(
    irank: int, b: ArrayLike, cov: ArrayLike, v: ArrayLike, f: ArrayLike, tol: float = 0.0
) -> EstimableFunction:
    """Whether `f @ b` is estimable, and if so its value, standard error and z statistic (G02GN).

    It is if no component of `f` in the design's null space reaches `tol`; 0 means about 1e-8. If it is not,
    the three numbers are NaN.
    """
    return with_warnings(*estimate_function(irank, b, cov, v, f, tol))


def glm_predict(
    errfn: str,
    x: ArrayLike,
    isx: ArrayLike,
    b: ArrayLike,
    cov: ArrayLike,
    vfobs: bool,
    link: str | None = None,
    mean: str = "M",
    t: ArrayLike | None = None,
    off: ArrayLike | None = None,
    wt: ArrayLike | None = None,
    s: float = 0.0,
    a: float = 0.0,
) -> Prediction:
    """Linear predictors and predicted values at the rows of `x`, with standard errors (G02GP).

    `errfn` is 'B' binomial, 'G' gamma, 'N' normal or 'P' Poisson; `link=None` is the family's default.
    `off` is the offset, and `t` the binomial trials (ones by default). `vfobs` adds to `sepred` the variance
    of a new observation of weight `wt`, which for normal and gamma needs the scale `s`.
    """
    return with_warnings(*predict(errfn, x, isx, b, cov, vfobs, link, mean, t, off, wt, s, a))
