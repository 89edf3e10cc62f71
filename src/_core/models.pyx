"""Choose the kernel, look up families and links in its tables, and work out what a pair of them implies."""
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, copysign, isfinite, isinf, isnan
from libc.string cimport memset, strcmp

from glmcore._core.records cimport ABORTED, INVALID, Family, Kernel, Link, Model, link_context

import os
from importlib import import_module


cdef extern from "simd/cpu.h":
    int widest_kernel()

cdef const Kernel* kernel = NULL
cdef str chosen = ""
ALL_KERNELS = ("baseline", "avx2", "avx512")
KERNELS = ALL_KERNELS[:widest_kernel() + 1]


def select_kernel(str name):
    """Use this instruction set for models made from now on, or the widest below it that the machine has."""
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


def family_table():
    """Each family's name and default link."""
    cdef const Family* row = kernel.families
    table = {}
    while row.name != NULL:
        table[row.name.decode()] = row.default_link.decode()
        row += 1
    return table


def link_table():
    """Each link's name and power, which is NaN if it has none."""
    cdef const Link* row = kernel.links
    table = {}
    while row.name != NULL:
        table[row.name.decode()] = row.power
        row += 1
    return table


cdef const Kernel* current_kernel() noexcept nogil:
    return kernel


cdef const Family* find_family(const char* name) noexcept nogil:
    cdef const Family* row = kernel.families
    while row.name != NULL and strcmp(row.name, name):
        row += 1
    return row if row.name != NULL else NULL


cdef bint set_family(Model* model, const char* name, double parameter) noexcept nogil:
    """Begin a model. `parameter` is theta, NaN to estimate it, or Tweedie's power. False if either is bad."""
    cdef const Family* row = find_family(name)
    memset(model, 0, sizeof(Model))
    model.kernel = kernel
    if row == NULL:
        return False
    model.family = row[0]
    if strcmp(name, "negative_binomial") == 0:
        model.estimates_theta = isnan(parameter)
        model.parameter = 0 if model.estimates_theta else 1 / parameter
        return 0 <= model.parameter < INFINITY and parameter != -INFINITY
    if strcmp(name, "tweedie") == 0:
        model.parameter = parameter
        model.family.low_allowed = parameter < 2
        # The general formulas divide by zero at some of these, and are slower at all of them.
        if parameter in (0, 1, 2, 3):
            model.family = find_family(
                "normal" if parameter == 0 else "poisson" if parameter == 1
                else "gamma" if parameter == 2 else "inverse_gaussian")[0]
            model.family.default_link = row.default_link
            model.family.fixed_dispersion = False
        return parameter == 0 or 1 <= parameter < INFINITY
    return True


cdef bint set_link(Model* model, const char* name, double power) noexcept nogil:
    """`power` is read for the name "power". False if either is bad."""
    cdef const Link* row = kernel.links
    cdef bint by_power = strcmp(name, "power") == 0
    while row.name != NULL and strcmp(row.name, name) and not (by_power and row.power == power):
        row += 1
    if row.name == NULL or (by_power and not isfinite(power)):
        return False
    model.link = row[0]
    if by_power:
        model.link.power = power
    return True


cdef bint is_canonical(const Model* model) noexcept nogil:
    cdef const char* name = model.family.name
    cdef const Family* row = find_family(name)
    return (model.family_context == NULL and model.link_context == NULL
            and strcmp(name, "negative_binomial") != 0 and strcmp(name, "tweedie") != 0
            and strcmp(row.default_link, model.link.name) == 0)


cdef int complete_model(Model* model, bint plain) noexcept nogil:
    """Call once the family and the link are set."""
    cdef const Family* family = &model.family
    cdef double means[2]
    cdef double ends[2]
    # The deviance stays finite as the mean grows without bound if the variance grows faster than its square.
    cdef bint bounded = (model.family_context != NULL or strcmp(family.name, "inverse_gaussian") == 0
                         or (strcmp(family.name, "tweedie") == 0 and model.parameter > 2))
    model.canonical = is_canonical(model)
    model.linear = model.canonical and model.link.power == 1
    model.strict = plain
    model.low = -INFINITY
    model.high = INFINITY
    means[0] = max(family.low, model.link.low)
    means[1] = min(family.high, model.link.high)
    if not means[0] < means[1]:
        return INVALID
    if plain or (means[0] == -INFINITY and means[1] == INFINITY):
        return 0
    if model.link.forward(link_context(model), 2, means, ends):
        return ABORTED
    if isnan(ends[0]) or isnan(ends[1]) or ends[0] == ends[1]:
        return 0
    model.low = min(ends[0], ends[1])
    model.high = max(ends[0], ends[1])
    if isinf(ends[0]) and isfinite(family.low) and means[0] == family.low and family.low_allowed:
        model.escape_low = copysign(1, ends[0])
    if isinf(ends[1]) and isfinite(family.high) and means[1] == family.high:
        model.escape_high = copysign(1, ends[1])
    model.has_boundary = ((isfinite(ends[0]) and (family.low_allowed or means[0] > family.low))
                          or (isfinite(ends[1]) and (isfinite(means[1]) or bounded)))
    return 0
