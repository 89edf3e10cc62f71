"""`glmcore predict`."""

import argparse
from typing import Any

from glmcore._api.rows import prediction_columns
from glmcore._api.saving import load, model_columns
from glmcore._base.warnings import warn
from glmcore._cli import files
from glmcore._cli.streams import held_warnings, messages, send, send_json, typed_text
from glmcore._inference.prediction import UNSEEN_RULES

_DESCRIPTION = """\
Predict from a model that glmcore fit --save wrote. The result is the data's columns, and then:

  mean, se_mean   the predicted mean (a probability, for the binomial) and its standard error
  lower, upper    confidence limits for the mean
  link, se_link   the linear predictor and its standard error

A row with a missing variable gets empty cells. A model with absorbed effects or a
penalty gives mean and link alone."""
_COLUMNS = ("mean", "se_mean", "lower", "upper", "link", "se_link")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "predict",
        help="predict new rows from a saved model",
        usage="%(prog)s MODEL DATA [options]",
        description=_DESCRIPTION,
        epilog="example:\n  glmcore predict model.json new.csv --output predictions.xlsx",
    )
    parser.add_argument("model", metavar="MODEL", help="a saved model")
    files.add_data_argument(parser)
    parser.add_argument(
        "--output", metavar="FILE", help="a .csv, .tsv, .txt, .xlsx or .parquet file (default: print CSV)"
    )
    parser.add_argument("--json", action="store_true", help="print the predictions as one JSON object")
    parser.add_argument(
        "--level", type=float, default=0.95, metavar="P", help="of the limits (default: 0.95)"
    )
    parser.add_argument(
        "--offset", type=typed_text, metavar="E", help="replaces the model's offset; 0 leaves it out"
    )
    rules = "for a new level: raise an error, give nan, or count it as the base level (default: raise)"
    parser.add_argument("--unseen", choices=UNSEEN_RULES, default="raise", metavar="RULE", help=rules)
    files.add_reading_options(parser)
    parser.set_defaults(run=run)


def _beside(data: Any, predictions: dict[str, Any]) -> Any:
    """The data's own columns keep their names and values."""
    from glmcore._io import notes_of

    notes = notes_of(data)
    for problem in notes.unreadable.values():
        warn(f"{problem}; the output leaves it empty")
    data = data.assign(**{name: notes.written[name] for name in notes.codes})
    prefix = ""
    while any(prefix + name in data.columns for name in predictions):
        prefix += "predicted_"
    return data.assign(**{prefix + name: values for name, values in predictions.items()})


def run(arguments: argparse.Namespace) -> int:
    from glmcore._io import HeaderHints, table_text, write_table

    output = None if arguments.output == "-" else arguments.output
    files.check_outputs({"the model": arguments.model, "the data": arguments.data}, {"--output": output})
    files.check_suffix("--output", output, files.TABLE_SUFFIXES)
    with held_warnings() as caught:
        model = load(arguments.model)
        data = files.read_data(arguments, HeaderHints(arguments.header_line, model_columns(model)))
        result = prediction_columns(model, data, arguments.offset, arguments.level, arguments.unseen)
        predictions = {name: result[name] for name in _COLUMNS if name in result}
        if output is not None:
            write_table(_beside(data, predictions), output)
        if arguments.json:
            send_json({**predictions, "warnings": messages(caught)})
        elif output is None:
            send(table_text(_beside(data, predictions)))
    return 0
