# Codes for a column of text, read through Arrow's C stream interface. polars offers that without pyarrow.
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport int32_t, int64_t, uint8_t

cimport numpy as cnp


# The interface fixes the order and the types of these records' fields.
cdef struct ArrowSchema:
    const char* format
    const char* name
    const char* metadata
    int64_t flags
    int64_t n_children
    void* children
    void* dictionary
    void (*release)(ArrowSchema*) noexcept
    void* private_data

cdef struct ArrowArray:
    int64_t length
    int64_t null_count
    int64_t offset
    int64_t n_buffers
    int64_t n_children
    const void** buffers
    void* children
    void* dictionary
    void (*release)(ArrowArray*) noexcept
    void* private_data

cdef struct ArrowArrayStream:
    int (*get_schema)(ArrowArrayStream*, ArrowSchema*) noexcept
    int (*get_next)(ArrowArrayStream*, ArrowArray*) noexcept
    void* get_last_error
    void* release
    void* private_data

# A short text lies in its view, from `prefix` on. A longer one is at `start` in one of the data buffers.
cdef struct TextView:
    int32_t size
    char prefix[4]
    int32_t buffer
    int32_t start

cdef enum:
    LONGEST_IN_VIEW = 12

cdef enum TextLayout:
    NOT_TEXT
    SHORT_OFFSETS
    LONG_OFFSETS
    VIEWS


cdef TextLayout text_layout(ArrowArrayStream* stream) except *:
    cdef ArrowSchema schema
    if stream.get_schema(stream, &schema):
        raise ValueError("the Arrow column has no type")
    cdef bytes name = schema.format
    schema.release(&schema)
    return {b"u": SHORT_OFFSETS, b"U": LONG_OFFSETS, b"vu": VIEWS}.get(name, NOT_TEXT)


cdef int code_chunk(Codebook book, const ArrowArray* chunk, TextLayout layout, int64_t* codes) except -1:
    cdef const uint8_t* present = <const uint8_t*>chunk.buffers[0] if chunk.null_count else NULL
    cdef const int32_t* short_offsets = <const int32_t*>chunk.buffers[1]
    cdef const int64_t* long_offsets = <const int64_t*>chunk.buffers[1]
    cdef const TextView* views = <const TextView*>chunk.buffers[1]
    cdef const char** data = <const char**>chunk.buffers + 2
    cdef const char* text
    cdef int64_t row, at, size
    for row in range(chunk.length):
        at = chunk.offset + row
        if present != NULL and not (present[at >> 3] >> (at & 7)) & 1:
            codes[row] = -1
            continue
        if layout == SHORT_OFFSETS:
            text, size = data[0] + short_offsets[at], short_offsets[at + 1] - short_offsets[at]
        elif layout == LONG_OFFSETS:
            text, size = data[0] + long_offsets[at], long_offsets[at + 1] - long_offsets[at]
        elif views[at].size <= LONGEST_IN_VIEW:
            text, size = <const char*>&views[at] + sizeof(int32_t), views[at].size
        else:
            text, size = data[views[at].buffer] + views[at].start, views[at].size
        book.ask(text, size, codes + row)
    return book.answer()


def code_arrow_text(column):
    """The distinct strings and the codes, or None if the column is not text."""
    capsule = column.__arrow_c_stream__()
    cdef ArrowArrayStream* stream = <ArrowArrayStream*>PyCapsule_GetPointer(capsule, "arrow_array_stream")
    cdef TextLayout layout = text_layout(stream)
    if layout == NOT_TEXT:
        return None
    cdef Codebook book = Codebook(of_text=True)
    cdef int64_t rows = len(column), done = 0
    cdef cnp.ndarray codes = empty(rows, -1, cnp.NPY_INT64)
    cdef ArrowArray chunk
    while done < rows:
        if stream.get_next(stream, &chunk) or chunk.release == NULL:
            raise ValueError("the Arrow column ends early")
        try:
            if chunk.length > rows - done:
                raise ValueError("the Arrow column is longer than it says")
            code_chunk(book, &chunk, layout, int64_data(codes) + done)
            done += chunk.length
        finally:
            chunk.release(&chunk)
    return book.texts, codes
