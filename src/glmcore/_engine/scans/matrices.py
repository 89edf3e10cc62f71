"""Every response against one matrix of candidates."""

import numpy as np

from glmcore._base.blas import blas_limit
from glmcore._base.progress import Progress
from glmcore._engine.scans.missing_codes import find_suspect, impossible_code
from glmcore._engine.scans.pieces import Piece, scan_piece
from glmcore._engine.scans.results import Columns, Scanned, empty_columns
from glmcore._engine.scans.scanners import Scanners
from glmcore._engine.scans.study import Study
from glmcore._inputs.candidates import Candidates


def scan_matrix(
    study: Study,
    candidates: Candidates,
    first: int = 0,
    progress: Progress = None,
    kept: Scanners | None = None,
) -> Scanned:
    """`first` counts the candidates before these. `kept` is given if more will follow; without it, only one
    group of responses is prepared at a time."""
    scanners, shape = kept or Scanners(study), (study.responses.size, candidates.size)
    missing = study.testing.missing
    code = candidates.code(missing)
    columns: Columns = {}
    suspect = impossible_code(missing, candidates.stored) if candidates.size else None
    with blas_limit(study.rows, study.width):
        for group in study.groups if candidates.size else ():
            for place, values in candidates.pieces():
                parameters = study.parameters_at(first + place.start, values.shape[0])
                found = scan_piece(Piece(scanners, group, values, code, parameters), progress)
                lowest = found.pop("lowest")[0]
                suspect = suspect or find_suspect(values, lowest, first + place.start, missing, code)
                if found["coef"].shape == shape:
                    mean = found["mean"]
                    columns = found | {"mean": mean if mean.shape == shape else np.broadcast_to(mean, shape)}
                    continue
                columns = columns or empty_columns(study, candidates.size)
                for name, whole in columns.items():
                    whole[group.responses, place] = found[name]
            if kept is None:
                scanners.clear()
    return Scanned(columns or empty_columns(study, candidates.size), suspect)
