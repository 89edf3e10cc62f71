"""The core's entry points for Python. A block is (X, y, trials, weights, offset, means).

The Python layer words the errors; the checks here only make sure that no call can read outside an array.
"""
cdef extern from *:
    """
    /* By default NumPy's headers leave out what version 2 added, such as the access to StringDType. */
    #define NPY_TARGET_VERSION NPY_2_0_API_VERSION
    """

cimport numpy as cnp


cnp.import_array()

include "bindings/arrays.pxi"
include "bindings/column_groups.pxi"
include "bindings/blocks.pxi"
include "bindings/callbacks.pxi"
include "bindings/handles.pxi"
include "bindings/traits.pxi"
include "bindings/single.pxi"
include "bindings/effects.pxi"
include "bindings/small.pxi"
include "bindings/last_call.pxi"
include "bindings/serialized.pxi"
include "bindings/paths.pxi"
include "bindings/batches.pxi"
include "bindings/score_sums.pxi"
include "bindings/scans.pxi"
include "bindings/linear_scans.pxi"
include "bindings/labels.pxi"
include "bindings/level_counts.pxi"
include "bindings/arrow_text.pxi"
include "bindings/groups.pxi"
