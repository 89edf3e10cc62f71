# A code for each row's label, by hashing the label's bytes where they lie. Codes count from 0 in the order in
# which labels first appear, and a missing label's is -1.
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Realloc
from cpython.object cimport PyObject
from cpython.unicode cimport PyUnicode_AsUTF8AndSize, PyUnicode_DecodeUTF8
from libc.stdint cimport UINT32_MAX, int64_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy

cimport cython
cimport numpy as cnp

from glmcore._core.base cimport prefetch


cdef extern from "numpy/arrayobject.h":
    ctypedef struct npy_string_allocator
    ctypedef struct npy_packed_static_string
    ctypedef struct PyArray_StringDTypeObject
    ctypedef struct npy_static_string:
        size_t size
        const char* buf
    npy_string_allocator* NpyString_acquire_allocator(const PyArray_StringDTypeObject* kind)
    void NpyString_release_allocator(npy_string_allocator* allocator)
    int NpyString_load(npy_string_allocator* allocator, const npy_packed_static_string* packed,
                       npy_static_string* text)


cdef enum:
    WORD = 8
    # At most a quarter of the slots are filled, since each collision is a mispredicted branch.
    SLOTS_PER_LABEL = 4
    FIRST_CAPACITY = 64
    QUERIES = 64
    # Python's strings are scattered in memory, so they are fetched this many rows ahead.
    OBJECTS_AHEAD = 16

# A label of up to two words is told from any other by `head`, `tail` and `size`, without following `data`.
cdef struct Label:
    uint64_t head
    uint64_t tail
    int64_t size
    const char* data


cdef inline uint64_t word_at(const char* data, size_t size) noexcept:
    cdef uint64_t word = 0
    memcpy(&word, data, size)
    return word


cdef inline Label label_of(const char* data, int64_t size) noexcept:
    """The head and the tail may overlap, so that nothing is read past the label's end."""
    if size >= WORD:
        return Label(word_at(data, WORD), word_at(data + size - WORD, WORD), size, data)
    if size >= 4:
        return Label(word_at(data, 4), word_at(data + size - 4, 4), size, data)
    if size >= 2:
        return Label(word_at(data, 2), word_at(data + size - 2, 2), size, data)
    return Label(word_at(data, 1) if size else 0, 0, size, data)


cdef inline uint64_t mixed(uint64_t state, uint64_t word) noexcept:
    """The multiplier, 2^64 over the golden ratio, carries bits upwards. The shift brings them back."""
    state = (state ^ word) * 0x9E3779B97F4A7C15ULL
    return state ^ (state >> 32)


cdef inline uint64_t hash_of(const Label* label) noexcept:
    cdef uint64_t state = mixed(label.size, label.head)
    cdef int64_t at = WORD
    while at < label.size - WORD:
        state = mixed(state, word_at(label.data + at, WORD))
        at += WORD
    return mixed(mixed(state, label.tail), 0)


cdef inline bint are_same(const Label* one, const Label* other) noexcept:
    if (one.head ^ other.head) | (one.tail ^ other.tail) | <uint64_t>(one.size ^ other.size):
        return False
    return one.size <= 2 * WORD or memcmp(one.data + WORD, other.data + WORD, one.size - 2 * WORD) == 0


# A label that waits for its code, and the run of rows that have it.
cdef struct Query:
    Label label
    uint64_t hash
    int64_t* codes
    int64_t rows


@cython.final
cdef class Codebook:
    """A hash table with linear probing. A slot holds a code plus 1, or 0 if it is free.

    Many labels outgrow the cache, so they are looked up some at a time, and their waits for memory overlap.
    Text is kept as Python's strings, in `texts`. The bytes of any other label must outlive the codebook.
    """
    cdef Label* labels
    cdef uint32_t* slots
    cdef int64_t count, capacity, waiting
    cdef Query queries[QUERIES]
    cdef list texts

    def __cinit__(self, bint of_text):
        self.texts = [] if of_text else None
        self.reserve(FIRST_CAPACITY)

    def __dealloc__(self):
        PyMem_Free(self.labels)
        PyMem_Free(self.slots)

    cdef int reserve(self, int64_t capacity) except -1:
        cdef int64_t code
        cdef void* labels = NULL
        if capacity <= UINT32_MAX:
            labels = PyMem_Realloc(self.labels, capacity * sizeof(Label))
        if labels == NULL:
            raise MemoryError("there are too many distinct labels")
        self.labels = <Label*>labels
        PyMem_Free(self.slots)
        self.slots = <uint32_t*>PyMem_Calloc(capacity * SLOTS_PER_LABEL, sizeof(uint32_t))
        if self.slots == NULL:
            raise MemoryError("there are too many distinct labels")
        self.capacity = capacity
        for code in range(self.count):
            self.slot_of(&self.labels[code], hash_of(&self.labels[code]))[0] = code + 1
        return 0

    cdef inline uint64_t wrapped(self, uint64_t place) noexcept:
        return place & (self.capacity * SLOTS_PER_LABEL - 1)

    cdef inline uint32_t* slot_of(self, const Label* label, uint64_t hash) noexcept:
        """Its own, or the free one that it would take."""
        cdef uint64_t at = self.wrapped(hash)
        while self.slots[at] and not are_same(&self.labels[self.slots[at] - 1], label):
            at = self.wrapped(at + 1)
        return &self.slots[at]

    cdef int64_t add(self, const Query* query) except -1:
        """Returns what its slot now holds."""
        cdef Label label = query.label
        if self.count == self.capacity:
            self.reserve(2 * self.capacity)
        if self.texts is not None:
            text = PyUnicode_DecodeUTF8(label.data, label.size, NULL)
            self.texts.append(text)
            label.data = PyUnicode_AsUTF8AndSize(text, NULL)
        self.labels[self.count] = label
        self.count += 1
        self.slot_of(&label, query.hash)[0] = self.count
        return self.count

    cdef inline int ask(self, const char* data, int64_t size, int64_t* code) except -1:
        """The code is written by the next call of `answer` at the latest. The bytes must last until then."""
        cdef Label label = label_of(data, size)
        cdef Query* query = &self.queries[max(self.waiting - 1, 0)]
        if self.waiting and are_same(&query.label, &label) and code == query.codes + query.rows:
            query.rows += 1
            return 0
        query = &self.queries[self.waiting]
        query.label = label
        query.hash = hash_of(&label)
        query.codes = code
        query.rows = 1
        prefetch(&self.slots[self.wrapped(query.hash)])
        self.waiting += 1
        return self.answer() if self.waiting == QUERIES else 0

    cdef int answer(self) except -1:
        cdef int64_t at, slot, row
        cdef const Query* query
        for at in range(self.waiting):
            slot = self.slots[self.wrapped(self.queries[at].hash)]
            prefetch(&self.labels[max(slot - 1, 0)])
        for at in range(self.waiting):
            query = &self.queries[at]
            slot = self.slot_of(&query.label, query.hash)[0] or self.add(query)
            query.codes[0] = slot - 1
            for row in range(1, query.rows):
                query.codes[row] = slot - 1
        self.waiting = 0
        return 0


cdef inline int64_t* int64_data(cnp.ndarray array) noexcept:
    return <int64_t*>cnp.PyArray_DATA(array)


cdef cnp.ndarray empty_codes(cnp.ndarray column):
    if cnp.PyArray_NDIM(column) != 1:
        raise ValueError("expected one column")
    return empty(cnp.PyArray_DIM(column, 0), -1, cnp.NPY_INT64)


def code_items(cnp.ndarray column not None):
    """Of items of a fixed size, equal if their bytes are: the first row of each label, and the codes."""
    cdef Codebook book = Codebook(of_text=False)
    cdef cnp.ndarray result = empty_codes(column), firsts
    cdef int64_t* codes = int64_data(result)
    cdef const char* data = cnp.PyArray_BYTES(column)
    cdef int64_t size = cnp.PyArray_ITEMSIZE(column), stride = cnp.PyArray_STRIDE(column, 0), row, code
    for row in range(cnp.PyArray_DIM(column, 0)):
        book.ask(data + row * stride, size, codes + row)
    book.answer()
    firsts = empty(book.count, -1, cnp.NPY_INT64)
    for code in range(book.count):
        int64_data(firsts)[code] = (book.labels[code].data - data) // stride if stride else 0
    return firsts, result


def code_strings(cnp.ndarray column not None):
    """Of objects: the distinct strings and the codes, or None unless each is a `str`, None or NaN."""
    cdef Codebook book = Codebook(of_text=True)
    cdef cnp.ndarray result = empty_codes(column)
    cdef int64_t* codes = int64_data(result)
    cdef int64_t rows = cnp.PyArray_DIM(column, 0), row
    cdef PyObject** items = <PyObject**>cnp.PyArray_DATA(column)
    cdef const char* data
    cdef Py_ssize_t size
    if cnp.PyArray_TYPE(column) != cnp.NPY_OBJECT or not cnp.PyArray_ISCARRAY_RO(column):
        raise ValueError("expected contiguous objects")
    for row in range(rows):
        prefetch(items[min(row + OBJECTS_AHEAD, rows - 1)])
        item = None if items[row] == NULL else <object>items[row]
        if type(item) is str:
            try:
                data = PyUnicode_AsUTF8AndSize(item, &size)
            except UnicodeEncodeError:  # half of a surrogate pair
                return None
            book.ask(data, size, codes + row)
        elif item is None or (type(item) is float and item != item):
            codes[row] = -1
        else:
            return None
    book.answer()
    return book.texts, result


def code_numpy_text(cnp.ndarray column not None):
    """Of NumPy's StringDType: the distinct strings, and the codes."""
    cdef Codebook book = Codebook(of_text=True)
    cdef cnp.ndarray result = empty_codes(column)
    cdef int64_t* codes = int64_data(result)
    cdef const char* data = cnp.PyArray_BYTES(column)
    cdef int64_t stride = cnp.PyArray_STRIDE(column, 0), row
    cdef npy_static_string text
    cdef npy_string_allocator* allocator
    cdef int is_null
    if column.dtype.kind != "T" or not cnp.PyArray_ISALIGNED(column):
        raise ValueError("expected StringDType")
    allocator = NpyString_acquire_allocator(<PyArray_StringDTypeObject*>cnp.PyArray_DESCR(column))
    try:
        for row in range(cnp.PyArray_DIM(column, 0)):
            is_null = NpyString_load(allocator, <const npy_packed_static_string*>(data + row * stride), &text)
            if is_null < 0:
                raise MemoryError("NumPy could not read a string")
            if is_null:
                codes[row] = -1
            else:
                book.ask(text.buf, text.size, codes + row)
        book.answer()
    finally:
        NpyString_release_allocator(allocator)
    return book.texts, result
