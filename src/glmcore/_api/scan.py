"""`scan`."""

from collections.abc import Generator, Iterable, Mapping
from contextlib import closing, nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmcore._api.batches import check_fit_labels, in_memory, split_theta
from glmcore._api.start import StartLike
from glmcore._base.checks import flag
from glmcore._base.machine import check_width, count_threads
from glmcore._base.progress import bar_of_fits
from glmcore._base.types import Array, MatrixLike, Names
from glmcore._base.warnings import warn
from glmcore._core.codes import INVALID
from glmcore._engine.batches import as_parameters, tell_user_of_batch
from glmcore._engine.scans.blocks import scan_blocks
from glmcore._engine.scans.matrices import scan_matrix
from glmcore._engine.scans.results import Scanned, as_estimates
from glmcore._engine.scans.study import Study, check_testing, is_projected
from glmcore._inference.scans.interaction import check_interact
from glmcore._inference.scans.nulls import Nulls, warn_of_empty
from glmcore._inference.scans.separation import warn_of_separations
from glmcore._inputs.arrays import are_plain, column_names, computed, is_dask
from glmcore._inputs.candidates import Candidates, are_blocks, as_candidates, read_blocks
from glmcore._inputs.faults import check_trials
from glmcore._inputs.options import options_among
from glmcore._inputs.responses import make_responses
from glmcore._inputs.row_labels import (
    Labelled,
    frame_labels,
    has_labels,
    labels_along,
    reordered_pair,
    warn_of_pair,
)
from glmcore._inputs.start import check_start
from glmcore.families import FamilyLike, LinkLike
from glmcore.fits import Fits
from glmcore.results import Fit


def _check_labels(
    given: Mapping[str, Any], stacked: Names, parameters: Mapping[str, Any], candidates: Any
) -> tuple[Labelled, bool]:
    """Returns the labels of the rows, and whether it warned of their order."""
    stacks = {name: given[name] for name in stacked}
    labels = labels_along(0, **{name: value for name, value in given.items() if name not in stacked})
    labels += labels_along(-1, **stacks)
    check_fit_labels(parameters, candidates=candidates)
    check_fit_labels({}, **stacks)
    return labels, warn_of_pair(reordered_pair(labels + labels_along(-1, candidates=candidates)))


def _labelled_blocks(blocks: Iterable[Any], rows: int, labels: Labelled) -> Generator[Candidates, None, None]:
    """Warns of the first block whose rows are labelled in another order."""
    with closing(read_blocks(blocks, rows)) as read:
        for given, candidates in read:
            if labels and warn_of_pair(reordered_pair(labels + labels_along(-1, candidates=given))):
                labels = []
            yield candidates


def _result_labels(y: Any, candidates: Any, shape: tuple[int, ...]) -> dict[str, Array]:
    """The frames' own, for `table`, each shaped to broadcast against the results."""
    found = {}
    if len(shape) == 2 and (labels := frame_labels(y)) is not None and y.shape[1] != 1:
        found["response_label"] = labels[:, None]
    if (labels := frame_labels(candidates)) is not None:
        found["label"] = labels
    return found


def _run(study: Study, candidates: Any, labels: Labelled, progress: bool) -> Scanned:
    if isinstance(candidates, Candidates):
        study.check_parameters(candidates.size)
        if not progress:
            return scan_matrix(study, candidates)
        with bar_of_fits(study.responses.size * candidates.size) as advance:
            return scan_matrix(study, candidates, progress=advance)
    if is_dask(candidates):
        from glmcore._api.dask import batches

        return batches.scan(study, candidates, progress)
    # A list has nothing to read.
    reads_ahead = study.options.threads != 1 and not isinstance(candidates, list | tuple)
    with (
        bar_of_fits(None) if progress else nullcontext() as advance,
        closing(_labelled_blocks(candidates, study.rows, labels)) as blocks,
    ):
        return scan_blocks(study, blocks, reads_ahead, advance)


def scan(
    X: MatrixLike | None,
    y: ArrayLike,
    candidates: MatrixLike | Iterable[MatrixLike],
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    trials: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    intercept: bool = True,
    dispersion: float | str | None = None,
    start: StartLike = None,
    tol: float | None = None,
    eps: float | None = None,
    maxit: int | None = None,
    method: str = "auto",
    aliased: str = "drop",
    firth: bool | str = False,
    threads: int | None = None,
    progress: bool = False,
    missing: float | None = None,
    test: str = "wald",
    refit: float = 1.0,
    interact: ArrayLike | None = None,
) -> Fits:
    """Add each row of `candidates` to X in turn, and report its coefficient and test.

    `candidates` is (m, n), dense or sparse, or an iterable of such blocks, which is read once. NaN, or the
    `missing` code, drops that row from that fit. y may be (k, n), as may trials, weights and offset, and the
    results are then (k, m).

    `test` is "wald", "lrt", "score" or "spa". With the last two, only candidates whose p-value is at most
    `refit` get the full fit. With `interact`, of shape (n,), each candidate's product with it joins too, and
    is what is reported. Each fit chooses its own start, so `start` is only checked. The other options are
    those of `fit`. docs/scans.md describes them all.
    """
    family, varying = split_theta(family)
    options = options_among(family, link, locals())
    options.model.refuse_estimated_power("scan")
    testing, progress = check_testing(options, test, refit, missing), flag("progress", progress)
    given = in_memory("scan", X=X, y=y, trials=trials, weights=weights, offset=offset, interact=interact)
    X, interact = given["X"], given["interact"]
    responses = make_responses(X, given["y"], given["trials"], given["weights"], given["offset"])
    names, (rows, columns) = column_names(X), responses.block.X.shape
    if responses.block.trials is not None:
        check_trials(options.model)
    threads = count_threads(options.threads)
    check_width(columns + 2 + (interact is not None), threads)
    if start is not None and not isinstance(start, Fit):
        check_start(start, names, columns, options.intercept)

    source: Any = candidates
    labels: Labelled = []
    is_reordered = is_streamed = is_lazy = False
    if not are_plain(source, *given.values(), *varying.values()):
        if has_labels(source) and np.ndim(source) == 1:
            source = computed(source)  # one Dask series, whose labels are those of the rows
        is_lazy = is_dask(source)
        is_streamed = not is_lazy and are_blocks(source)
        labels, is_reordered = _check_labels(
            given, responses.stacked, varying, None if is_streamed else source
        )
    if not (is_streamed or is_lazy):
        source = as_candidates(source, rows)

    parameters = as_parameters(varying)
    partner = None if interact is None else check_interact(interact, responses, options)
    index = labels[0][1] if labels else None
    nulls = Nulls(responses, options, testing.test, names, is_projected(options, partner), index)
    warn_of_empty(nulls.empty, bool(responses.shape))
    # If every candidate has Firth's fit, on all the rows, then no result shows the separation.
    if options.firth is not True or testing.refit < 1:
        warn_of_separations(nulls.separations, options, bool(responses.shape))
    study = Study(
        responses, nulls.groups, options.changed(aliased="drop"), testing, partner, parameters, threads
    )
    scanned = _run(study, source, [] if is_reordered else labels, progress)

    fits = as_estimates(study, scanned.columns)
    # A bad response does no harm if every candidate is missing there.
    if nulls.faults.messages and (fits.outcomes["status"] == INVALID).any():
        for message in nulls.faults.messages:
            warn(message)
    if scanned.suspect:
        warn(scanned.suspect)
    null = "the family's theta or prior is given as an array: use fit" if varying else nulls.null
    return Fits(
        tell_user_of_batch(fits, options),
        null=null if isinstance(null, str) else Fit(null),
        labels=_result_labels(given["y"], candidates, fits.coef.shape),
    )
