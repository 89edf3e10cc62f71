# The sums of a pass that chooses columns: the matrix of those, a little of the others', and the moments.
from libc.stdint cimport int64_t


cdef void place_chosen(const Request* request, Scratch* scratch) noexcept nogil:
    """The matrix has a spare row and column after the chosen, where the products that are not wanted go."""
    cdef const Selection* selection = &request.selection
    cdef int64_t j
    for j in range(request.width):
        scratch.chosen_places[j] = <int>selection.count
    for j in range(selection.count):
        scratch.chosen_places[selection.chosen[j]] = <int>j
    for j in range(selection.levels):
        scratch.chosen_places[selection.first_level + j] = <int>(selection.count + 1 + j)


cdef void keep_chosen_entries(const Request* request, Span* span, Scratch* scratch, const double* weights,
                              const Summary* summary) noexcept nogil:
    """Number the chosen columns' entries by their places, and drop the others once their sums are taken."""
    cdef Selection selection = request.selection
    cdef OtherSums others = other_sums(summary, request)
    cdef int64_t i, entry, column, level, last, used = 0, first = 0
    cdef double value, level_weight = 0
    cdef double* values = scratch.entry_values
    cdef int* columns = scratch.entry_columns
    cdef int place
    for i in range(span.count):
        last = span.starts[i + 1]
        span.starts[i] = used
        level = -1
        for entry in range(first, last):
            column = columns[entry]
            value = values[entry]
            place = scratch.chosen_places[column]
            if place < selection.count:
                columns[used] = place
                values[used] = value
                used += 1
            elif selection.scope == CHOSEN_WITH_OTHERS:
                others.diagonal[column] += weights[i] * value * value
                if place > selection.count and value != 0:
                    level = place
                    level_weight = weights[i] * value
        if level >= 0:
            for entry in range(span.starts[i], used):
                summary.matrix[level * (selection.count + 1) + columns[entry]] += level_weight * values[entry]
        first = last
    for i in range(span.count, scratch.tile.size + 1):
        span.starts[i] = used


cdef void add_chosen_matrix(const Request* request, Span* span, Scratch* scratch, const double* weights,
                            const double* score, Summary* summary) noexcept nogil:
    """The tile is left as if the design had no other columns."""
    cdef double* whole_score = summary.score
    if span.as_entries:
        keep_chosen_entries(request, span, scratch, weights, summary)
    elif request.selection.scope == CHOSEN_WITH_OTHERS:
        add_block_moments(span, scratch, weights, NULL, other_sums(summary, request).diagonal, NULL)
    span.width = request.selection.count
    if request.gather == GRAM:
        fill(scratch.chosen_score, 0, span.width, 0)
        summary.score = scratch.chosen_score
        add_gram(span, scratch, weights, score, summary)
        summary.score = whole_score
    else:
        if span.as_entries and not request.precise_gram:
            fill(scratch.no_centre, 0, span.width, 0)
            spread_entries(span.design, scratch.no_centre, request.scale, span, scratch, NULL)
        add_triangle(span, scratch, weights, score, request.precise_gram, summary)
    span.width = request.width


cdef inline void add_entry_moment(Moments moments, int64_t column, double weight, double value,
                                  double previous) noexcept nogil:
    moments.sums[column] += weight * value
    moments.squares[column] += weight * value * value
    moments.weights[column] += weight
    moments.counts[column] += 1
    moments.neighbours[column] = max(moments.neighbours[column], previous)


cdef inline void add_full_column(Moments moments, int64_t j, double weight, int64_t rows) noexcept nogil:
    moments.weights[j] += weight
    moments.counts[j] += rows
    moments.neighbours[j] = j - 1


cdef void add_group_moments(const Span* span, const Scratch* scratch, Moments moments) noexcept nogil:
    cdef const ColumnGroup* group
    cdef const double* weights = scratch.tile.weight
    cdef const double* values
    cdef const int* columns
    cdef double* previous = scratch.tile.spare[0]
    cdef int64_t i, index, j, n = scratch.tile.size, whole = span.design.intercept, coded = 0
    fill(previous, 0, n, 0)
    for index in range(span.design.group_count):
        group = span.design.groups + index
        if group.codes == NULL:
            j = scratch.whole_places[whole]
            moments.sums[j] += simd.dot(n, weights, scratch.columns[whole])
            moments.squares[j] += weighted_squares(n, weights, scratch.columns[whole], scratch.weighted)
            add_full_column(moments, j, simd.sum(n, weights), span.live)
            fill(previous, 0, n, j)
            whole += 1
            continue
        columns = scratch.coded_columns + coded * SPACING
        values = scratch.coded_values[coded]
        for i in range(span.count):
            # As groups, no coded column is centred, so a value of 0 is as good as no entry.
            if values[i] != 0:
                add_entry_moment(moments, columns[i], weights[i], values[i], previous[i])
                previous[i] = columns[i]
        coded += 1


cdef void add_entry_moments(const Span* span, const Scratch* scratch, Moments moments) noexcept nogil:
    cdef int64_t i, entry, previous
    for i in range(span.count):
        previous = 0
        for entry in range(span.starts[i], span.starts[i + 1]):
            add_entry_moment(moments, scratch.entry_columns[entry], scratch.tile.weight[i],
                             scratch.entry_values[entry], previous)
            previous = scratch.entry_columns[entry]


cdef void gather_moments(const Request* request, Span* span, Scratch* scratch,
                         Summary* summary) noexcept nogil:
    """The intercept's are not wanted."""
    cdef Moments moments = moments_of(summary)
    cdef const double* weights = scratch.tile.weight
    cdef int64_t j
    cdef double weight
    if span.as_groups:
        add_group_moments(span, scratch, moments)
        return
    if span.as_entries:
        add_entry_moments(span, scratch, moments)
        return
    add_block_moments(span, scratch, weights, moments.sums, moments.squares,
                      summary if request.measure else NULL)
    weight = simd.sum(scratch.tile.size, weights)
    for j in range(span.width):
        add_full_column(moments, j, weight, span.live)
