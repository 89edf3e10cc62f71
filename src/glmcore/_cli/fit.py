"""`glmcore fit`: its options, and their way to `glm`."""

import argparse
from typing import Any

import numpy as np

from glmcore._api.glm import glm
from glmcore._api.rows import FIXED_SEED
from glmcore._base.checks import choose
from glmcore._cli import files, large, margins, outputs, penalty
from glmcore._cli.arguments import VECTORS, numbers
from glmcore._cli.streams import held_warnings, messages, say, send_json, typed_text
from glmcore._inference.residuals import KINDS as RESIDUAL_KINDS
from glmcore._inputs.advice import FAMILY_ADVICE, TWEEDIE_NAMES
from glmcore._inputs.covariance import LEVERAGE_POWERS
from glmcore._inputs.model import FAMILY_SYNONYMS, LINK_NAMES, QUASI_FAMILIES, THETA_METHODS, family_with
from glmcore._inputs.options import OPTION_DEFAULTS
from glmcore._inputs.traits import FAMILIES
from glmcore.errors import InputError
from glmcore.families import FamilyLike, NegativeBinomial
from glmcore.fits import Fits
from glmcore.paths import Path
from glmcore.results import Fit

_ESTIMATE = "estimate"
_FAMILIES = (*FAMILIES, *QUASI_FAMILIES)
_FAMILY_ADVICE = FAMILY_ADVICE | {TWEEDIE_NAMES: "use 'tweedie' with --power"}
_NAMING_COLUMNS = ("formula", *VECTORS, "by", "cluster", "cv", "margins_by", "margins_weights")
_PENALTY = ("alpha", "l1_ratio", "penalty_weights", "standardize")
_PASSED_ON = (
    "link",
    *VECTORS,
    "start",
    "cov",
    "cluster",
    *(name for name in OPTION_DEFAULTS if name not in _PENALTY),
)
_EPILOG = """\
formulas:
  y ~ a + b      two terms and an intercept      y ~ a - 1      no intercept
  y ~ a:b, a@b   an interaction                  y ~ a*b        a + b + a:b
  y ~ C(a)       numbers as a factor             y ~ .          every other column
  y ~ log(a) + I(b**2) + bs(c, df=4)             cbind(dead, alive) ~ dose
  y ~ cut(age, [0, 18, 65, inf]) + minimum(b, 10)
  y ~ x | a + b:c   absorbed fixed effects
  Put a name with spaces in backticks, and then the formula in single quotes.

examples:
  glmcore fit beetles.csv "killed ~ dose" --family binomial --trials total
  glmcore fit ships.csv "incidents ~ type + C(year)" --family poisson \\
      --offset "log(service)" --weights in_service --plots ships.png

exit status:
  0 converged, 1 fitted but not converged, 2 bad input"""


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.lower().replace("-", "_")


def _power(text: str) -> float | str:
    if isinstance(value := _number_or_name(text), str) and value != _ESTIMATE:
        raise argparse.ArgumentTypeError(f"expected a number or {_ESTIMATE}, not {text!r}")
    return value


def _add_model_options(add: Any) -> None:
    add("--family", default="normal", metavar="F", help=f"{', '.join(_FAMILIES)} (default: normal)")
    links = f"{', '.join(LINK_NAMES)}, or a number for a power (default: the family's)"
    add("--link", type=_number_or_name, metavar="L", help=links)
    add("--theta", type=float, metavar="T", help="the negative binomial's theta (default: estimated)")
    methods = f"{' or '.join(THETA_METHODS)}, to estimate theta (default: ml)"
    add("--theta-method", type=_number_or_name, metavar="M", help=methods)
    add("--theta-prior", type=numbers, metavar="M,V", help="with cox_reid: mean and variance of log(1/theta)")
    add("--power", type=_power, metavar="P", help=f"the Tweedie family's variance power, or {_ESTIMATE}")
    add("--trials", type=typed_text, metavar="E", help="binomial totals: a column or an expression")
    add("--weights", type=typed_text, metavar="E", help="prior weights; a row with weight 0 is left out")
    add("--frequencies", type=typed_text, metavar="E", help="how many observations each row stands for")
    add("--offset", type=typed_text, metavar="E", help='a term with coefficient 1, such as "log(time)"')
    rules = "a number, pearson or deviance (default: 1 for counts, else pearson)"
    add("--dispersion", type=_number_or_name, metavar="D", help=rules)
    add("--no-intercept", dest="intercept", action="store_false", help='the same as "- 1" in the formula')
    add("--by", type=typed_text, metavar="COLUMN", help="fit each group of rows apart")
    kinds = (
        f"robust standard errors: {', '.join(LEVERAGE_POWERS)} (default: the model's, or HC1 with --cluster)"
    )
    add("--cov", type=str.upper, metavar="KIND", help=kinds)
    clusters = "cluster the standard errors by a column; repeat it for several"
    add("--cluster", type=typed_text, action="append", metavar="COLUMN", help=clusters)


def _add_output_options(add: Any) -> None:
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--save", metavar="MODEL", help="save the model, for glmcore predict")
    add("--plots", metavar="FILE", help="draw the diagnostic plots: .png, .pdf, .svg or .jpg")
    add("--log", metavar="FILE", help="add a line, with the change in deviance and df from the last one")
    rows = "write each row's fitted value, residual and influence: .csv, .tsv, .txt, .xlsx or .parquet"
    add("--output", metavar="FILE", help=f"{rows}; with --by, each group's coefficients")
    kinds = f"for --plots and --output: {', '.join(RESIDUAL_KINDS)} (default: deviance)"
    add("--residuals", choices=RESIDUAL_KINDS, default="deviance", metavar="KIND", help=kinds)
    add("--standardized", action="store_true", help="standardize those residuals")
    add(
        "--seed",
        type=int,
        default=FIXED_SEED,
        metavar="N",
        help="for the folds of --cv, and quantile residuals of counts (default: fixed)",
    )


def _add_fitting_options(add: Any) -> None:
    add("--firth", action="store_true", help="reduce bias, which gives finite estimates under separation")
    add("--firth-fallback", dest="firth", action="store_const", const="fallback", help="only if separated")
    add("--maxit", type=int, metavar="N", help="the most iterations")
    add("--tol", type=float, metavar="X", help="the bound on the last step")
    add("--eps", type=float, metavar="X", help="a column this near to the earlier ones is aliased")
    add("--start", type=numbers, metavar="B", help="starting coefficients, as in --start=-60,34")
    add("--method", default="auto", metavar="M", help="auto, qr or cholesky (default: auto)")
    add("--aliased", default="drop", metavar="A", help="drop or min_norm (default: drop)")
    add("--threads", type=int, metavar="N", help="the most threads (default: as many as pay)")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "fit",
        help="fit a formula to a data file",
        usage="%(prog)s DATA FORMULA [options]",
        description="Fit a generalized linear model, and print its coefficients.",
        epilog=_EPILOG,
    )
    files.add_data_argument(parser)
    parser.add_argument("formula", type=typed_text, metavar="FORMULA", help='in quotes, such as "y ~ a + b"')
    _add_model_options(parser.add_argument_group("the model").add_argument)
    penalty.add_options(parser)
    margins.add_options(parser)
    _add_output_options(parser.add_argument_group("output").add_argument)
    files.add_reading_options(parser)
    large.add_options(parser)
    _add_fitting_options(parser.add_argument_group("fitting").add_argument)
    parser.set_defaults(run=run)


def _family(arguments: argparse.Namespace) -> FamilyLike:
    name = arguments.family.lower().replace("-", "_").replace(".", "_").replace(" ", "_")
    name = choose("--family", FAMILY_SYNONYMS.get(name, name), _FAMILIES, advice=_FAMILY_ADVICE)
    parameter = None
    for owner in FAMILIES.values():
        option = owner.parameter_name
        if option is None:
            continue
        if owner.name == name:
            parameter = getattr(arguments, option)
            if parameter is None and not owner.has_theta:
                raise InputError(f"--family {name} needs --{option}, such as 1.5 or {_ESTIMATE}", option)
        elif getattr(arguments, option) is not None:
            hint = "; for a power link, give --link a number" * (option == "power")
            raise InputError(f"--{option} is for --family {owner.name}, not {name}{hint}", option)
    if arguments.theta_method is None and arguments.theta_prior is None:
        return family_with(name, None if parameter == _ESTIMATE else parameter)
    if not (name in FAMILIES and FAMILIES[name].has_theta):
        raise InputError(
            f"--theta-method and --theta-prior are for a family with a theta, not {name}", "family"
        )
    method = choose(
        "--theta-method", "ml" if arguments.theta_method is None else arguments.theta_method, THETA_METHODS
    )
    return NegativeBinomial(parameter, method=method, prior=arguments.theta_prior)


def _check(arguments: argparse.Namespace) -> None:
    """Whatever can be refused before the data are read."""
    if "~" in arguments.data[1:] and "~" not in arguments.formula[1:]:
        raise InputError("the data file comes first, and then the formula", "formula")
    if len(set(clusters := arguments.cluster or [])) < len(clusters):
        raise InputError("--cluster must name each column once", "cluster")
    margins.check(arguments)
    outputs.check(arguments)


def _fitted(arguments: argparse.Namespace, options: dict[str, Any]) -> tuple[Fit | Fits, Path | None]:
    if arguments.cv is not None:
        path = penalty.cross_validated(arguments, **options)
        return path.best(penalty.rule(arguments)), path
    options = options | {"alpha": arguments.alpha or 0, "by": arguments.by}
    try:
        return glm(arguments.formula, trusted=False, **options), None
    except InputError as error:
        if error.argument == "cluster" and any(
            "," in name and repr(name) in str(error) for name in arguments.cluster
        ):
            raise InputError(f"{error} (for several columns, repeat --cluster)", "cluster") from None
        raise


def run(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in _PASSED_ON} | {"family": _family(arguments)}
    _check(arguments)
    columns = [getattr(arguments, name) for name in _NAMING_COLUMNS]
    with held_warnings() as caught:
        options |= penalty.options(arguments)
        with large.opened(arguments, columns) as data:
            result, path = _fitted(arguments, options | data)
            if isinstance(result, Fits):
                report = outputs.of_groups(result, arguments)
            else:
                report = outputs.of_fit(result, path, arguments, data["data"])
            if isinstance(report, str):
                say(report)
            else:
                send_json(report | {"warnings": messages(caught)})
    return 0 if np.all(result.converged) else 1
