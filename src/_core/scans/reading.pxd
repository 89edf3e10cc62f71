# Reading a block's candidates. Each `take` is for candidates of so many rows.
cdef void take_candidates(Arena* arena, int64_t rows, Candidates* candidates) noexcept nogil
cdef void take_reader(Arena* arena, int64_t rows, Reader* reader) noexcept nogil
cdef void take_candidate(Arena* arena, int64_t rows, Candidate* candidate) noexcept nogil
# Call it for each new block, once the caller's fields are set.
cdef void open_candidates(Candidates* candidates) noexcept nogil
cdef void read_candidate(const Candidates* candidates, Reader* reader, int64_t index,
                         Candidate* candidate) noexcept nogil
# Call it before the reader reads another. All the candidate's rows can then be loaded, until it is read into
# again.
cdef void hold_values(const Candidates* candidates, Candidate* candidate) noexcept nogil
