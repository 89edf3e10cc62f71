# Hashing a call's options would take a tenth of a small fit's time, and in a loop they seldom change.
cimport cython


@cython.final
cdef class LastCall:
    """A function that repeats its last answer if it is given the very same objects again."""
    cdef object function, answer
    cdef tuple arguments

    def __init__(self, function):
        self.function = function

    cdef bint is_repeated(self, tuple arguments):
        cdef Py_ssize_t index
        if self.arguments is None or len(arguments) != len(self.arguments):
            return False
        for index in range(len(arguments)):
            if arguments[index] is not self.arguments[index]:
                return False
        return True

    def __call__(self, *arguments):
        if self.is_repeated(arguments):
            return self.answer
        answer = self.function(*arguments)
        # Releasing the old pair can run any code, so it waits until the new one is whole.
        _released = self.arguments, self.answer
        self.arguments, self.answer = arguments, answer
        return answer

    def forget(self):
        self.arguments = None
