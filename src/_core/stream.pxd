from libc.stdint cimport int64_t, uint64_t

from glmcore._core.arrays cimport ArraySource
from glmcore._core.records cimport Arena, Data, Model, Source, Summary


# Describes the rows from `first` on: none at the end. Returns nonzero to end the fit.
ctypedef int (*ChunkReader)(void* context, int64_t first, Data* chunk) noexcept nogil

cdef struct Stream:
    ChunkReader read
    void* context
    const Model* model
    ArraySource arrays
    Summary* part
    double* room
    double* row
    int64_t rows  # in a whole pass; -1 before the first
    uint64_t checksum  # of a sample of them
    bint changed  # a later pass had another number, or another checksum


cdef void take_stream(Arena* arena, const Data* largest, Stream* stream) noexcept nogil
cdef Source open_stream(Stream* stream, const Model* model, const Data* largest, ChunkReader read,
                        void* context) noexcept nogil
