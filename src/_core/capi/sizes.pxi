# glmcore_workspace_size: enough for any call on a single fit.
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport Arena, take
from glmcore._core.design cimport design_width
from glmcore._core.passes cimport summary_bytes, take_summary
from glmcore.capi cimport glmcore_options


cdef size_t workspace_size(const glmcore_options* given, int64_t rows, int64_t columns) noexcept nogil:
    cdef Call call
    cdef PredictCall prediction
    cdef Arena spare
    if (copy_options(given, &call.options)
            or read_shape(rows, columns, call.options.intercept, &call.worker.data) or plan_call(&call)):
        return 0
    prediction.data = call.worker.data
    cdef size_t most = max(measure(take_for_arrays, &call), measure(take_for_prediction, &prediction))
    most = max(most, measure(take_for_source, &call))
    # Narrower data may fall into segments where these do not, and then needs one more summary.
    memset(&spare, 0, sizeof(Arena))
    if call.worker.policy.penalty.alpha > 0:
        take(&spare, summary_bytes(design_width(&call.worker.data.design), call.room.matrix))
    else:
        take_summary(&spare, design_width(&call.worker.data.design))
    return most + spare.used
