"""Whole passes over the rows: in arrays, or from a stream of chunks."""

include "passes/summary.pxi"
include "passes/scratch.pxi"
include "passes/chosen_cache.pxi"
include "passes/arrays.pxi"
include "passes/stream.pxi"
