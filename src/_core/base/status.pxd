# How a fit or one of its parts ended. Parts return CONVERGED, which is 0, for "carry on".
# Users' pickles hold these numbers, so none up to BROKE_DOWN may change.
cdef enum:
    CONVERGED
    SEPARATED
    BOUNDARY
    NOT_CONVERGED
    INVALID  # a row breaks a rule: see the fault
    NO_DATA
    NO_START  # no coefficients were found that keep every mean in range
    INACCURATE  # Cholesky was demanded and would lose digits
    BROKE_DOWN  # in floating point
    ABORTED  # by Ctrl-C, a callback or the source
    UNFINISHED  # between parts only: the iterations must go on

# What is wrong with a row.
cdef enum:
    NO_FAULT
    FAULT_WEIGHT
    FAULT_TRIALS
    FAULT_RESPONSE
    FAULT_OFFSET
    FAULT_DESIGN
    FAULT_INDEX  # a sparse matrix points outside itself
    FAULTS
