"""Choose the instruction set, and look up families and links in its tables."""
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport isfinite
from libc.string cimport strcmp

from glmcore._core.model cimport complete_model, set_family

import os
from importlib import import_module


cdef extern from "kernel/simd/cpu.h":
    int widest_kernel()

cdef const Kernel* kernel = NULL
cdef str chosen = ""
ALL_KERNELS = ("baseline", "avx2", "avx512")
KERNELS = ALL_KERNELS[:widest_kernel() + 1]


def select_kernel(str name):
    """Use this instruction set from now on, or the widest below it that the machine has. A model that was
    made before keeps the former one's formulas."""
    global kernel, chosen
    if name not in ALL_KERNELS:
        raise ValueError(f"GLMCORE_KERNEL must be one of {', '.join(ALL_KERNELS)}, not {name!r}")
    name = name if name in KERNELS else KERNELS[len(KERNELS) - 1]
    kernel = <const Kernel*>PyCapsule_GetPointer(
        import_module(f"glmcore._core.kernel_{name}").table, "glmcore kernel")
    chosen = name


def kernel_name():
    return chosen


select_kernel(os.environ.get("GLMCORE_KERNEL", "").strip().lower() or "avx512")


cdef const Kernel* current_kernel() noexcept nogil:
    return kernel


cdef inline bint answers_to(const char* asked, const char* name, const char* synonym) noexcept nogil:
    return asked != NULL and (strcmp(asked, name) == 0 or (synonym != NULL and strcmp(asked, synonym) == 0))


cdef const Family* find_family(const char* name) noexcept nogil:
    """Null if there is none."""
    cdef const Family* row = kernel.families
    while row.name != NULL and not answers_to(name, row.name, row.synonym):
        row += 1
    return row if row.name != NULL else NULL


cdef const Link* find_link(const char* name) noexcept nogil:
    cdef const Link* row = kernel.links
    while row.name != NULL and not answers_to(name, row.name, row.synonym):
        row += 1
    return row if row.name != NULL else NULL


cdef bint set_link(Model* model, const Link* link, double power) noexcept nogil:
    """`power` is read if the link takes one. False if it is then not finite."""
    cdef const Link* row = kernel.links
    model.link = link[0]
    if not link.takes_power:
        return True
    # A power that has a record of its own has more traits there.
    while row.name != NULL and row.power != power:
        row += 1
    if row.name != NULL:
        model.link = row[0]
    model.link.power = power
    return isfinite(power)


cdef void least_squares_model(Model* model) noexcept nogil:
    cdef const Family* family = find_family("normal")
    set_family(model, family, 0)
    set_link(model, find_link(family.canonical_link), 0)
    complete_model(model)
