"""Many fits at once."""

include "batches/runner.pxi"
include "batches/directions.pxi"
include "batches/sandwich.pxi"
include "batches/kept.pxi"
include "batches/many.pxi"
include "batches/shortcuts.pxi"
