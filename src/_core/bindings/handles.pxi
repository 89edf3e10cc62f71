# A model, a policy and a workspace as Python objects.
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, Arena, arena_size, check_red_zones, poison_workspace
from glmcore._core.kernel cimport find_family, find_link, set_link
from glmcore._core.model cimport (
    CustomFamily, CustomLink, Family, Link, Model, complete_model, set_custom_family, set_custom_link,
    set_family)
from glmcore._core.solver cimport Penalty, Policy, complete_nag_model, nag_rules, penalized_rules


cdef class ModelHandle:
    """A family with a link. A built-in one is (name, parameter). A user's family is
    (variance, deviance, low, high, fixed_dispersion) and a user's link (link, inverse, derivative), with each
    function described as for `Relay`. `adjustment` asks for the Cox-Reid estimate of theta: it is the mean
    and variance of the prior, with a variance of 0 for none."""
    cdef Model model
    cdef CustomFamily custom_family
    cdef CustomLink custom_link
    cdef readonly Relay relay
    cdef readonly bint is_possible  # the link gives some mean that the family allows

    def __init__(self, tuple family, tuple link, bint nag=False, tuple adjustment=None):
        self.relay = Relay()
        cdef int status = self.read_family(family)
        if status == 0:
            status = self.read_link(link)
        if status == 0:
            status = complete_nag_model(&self.model) if nag else complete_model(&self.model)
        if status == ABORTED:
            raise_aborted(self, self.relay)
        self.is_possible = status == 0
        if adjustment is not None:
            self.model.adjusts_theta = True
            self.model.prior_mean, self.model.prior_variance = adjustment

    cdef int read_family(self, tuple family) except -1:
        cdef CustomFamily* custom = &self.custom_family
        if len(family) > 2:
            custom.variance = self.relay.unary(family[0])
            custom.deviance = self.relay.binary(family[1], &custom.deviance_context)
            return set_custom_family(&self.model, custom, family[2], family[3], family[4])
        cdef const Family* record = find_family(family[0].encode())
        if record == NULL or not set_family(&self.model, record, family[1]):
            raise ValueError(f"no such family: {family}")
        return 0

    cdef int read_link(self, tuple link) except -1:
        cdef CustomLink* custom = &self.custom_link
        if len(link) > 2:
            custom.forward = self.relay.unary(link[0])
            custom.inverse = self.relay.unary(link[1])
            custom.derivative = self.relay.unary(link[2])
            return set_custom_link(&self.model, custom)
        cdef const Link* record = find_link(link[0].encode())
        if record == NULL or not set_link(&self.model, record, link[1]):
            raise ValueError(f"no such link: {link}")
        return 0

    cdef inline int most_threads(self, int threads) noexcept:
        """Python functions would only take turns."""
        return 1 if self.relay.holds_python else max(threads, 1)


cdef int report_iteration(void* context, int64_t iteration, double deviance, const double* coef,
                          int64_t rank) noexcept with gil:
    cdef Settings settings = <Settings>context
    try:
        width, function = settings.monitor
        function(iteration, deviance, copy_out(coef, width, -1), rank)
    except BaseException as error:
        settings.error = error
        return 1
    return 0


cdef class Settings:
    """The solver's policy, in the terms of `codes`. `monitor` is (number of coefficients, function). With a
    positive `alpha` the fit is penalized, and `penalty_weights` has one for each column of X."""
    cdef Policy policy
    cdef object start, held, monitor, error, penalty_weights

    def __init__(self, *, int method=0, int firth=0, bint min_norm=False, double dispersion=0, double tol=0,
                 double eps=0, int64_t maxit=0, start=None, held=None, bint nag=False, monitor=None,
                 double alpha=0, double l1_ratio=0, penalty_weights=None, bint standardize=False):
        if alpha and (nag or method or firth or min_norm or held is not None):
            raise ValueError("a penalty goes with none of those settings")
        if not (0 <= alpha < INFINITY and 0 <= l1_ratio <= 1):
            raise ValueError("the penalty is out of range")
        self.penalty_weights = penalty_weights
        self.policy.penalty = Penalty(alpha, l1_ratio, read_doubles(penalty_weights, -1), standardize)
        self.policy.method = method
        self.policy.firth = firth
        self.policy.min_norm = min_norm
        self.policy.dispersion = dispersion
        self.policy.tolerance = tol
        self.policy.rank_tolerance = eps
        self.policy.most_iterations = maxit
        self.policy.rules = nag_rules() if nag else penalized_rules() if alpha else NULL
        self.start = start
        self.held = held
        self.monitor = monitor
        self.policy.start = read_doubles(start, -1)
        self.policy.held = read_doubles(held, -1)
        if monitor is not None:
            self.policy.monitor = report_iteration
            self.policy.monitor_context = <void*>self


cdef int check_settings(Settings settings, Py_ssize_t width, bint intercept) except -1:
    read_doubles(settings.penalty_weights, width - intercept)
    read_doubles(settings.start, width)
    read_doubles(settings.held, width)
    if settings.monitor is not None and settings.monitor[0] != width:
        raise ValueError("the monitor is for another number of coefficients")
    return 0


cdef int refuse_penalty(Settings settings) except -1:
    if settings.policy.penalty.alpha:
        raise ValueError("this cannot be done with a penalty")
    return 0


cdef int check_penalized_model(Settings settings, ModelHandle handle) except -1:
    return refuse_penalty(settings) if handle.model.adjusts_theta else 0


cdef int raise_aborted(ModelHandle handle, Relay relay) except -1:
    relay.raise_error()
    handle.relay.raise_error()
    raise RuntimeError("a C function of the link or the family reported a failure")


cdef class Workspace:
    """Take from `arena` once to measure, allocate, and take the same again."""
    cdef Arena arena

    cdef int allocate(self) except -1:
        cdef size_t size = arena_size(&self.arena)
        self.arena.base = <char*>PyMem_RawMalloc(size)
        self.arena.used = 0
        if self.arena.base == NULL:
            raise MemoryError(f"cannot allocate a workspace of {size / 2 ** 20:,.0f} MiB")
        poison_workspace(self.arena.base, size)
        return 0

    def __dealloc__(self):
        check_red_zones(self.arena.base, arena_size(&self.arena))
        PyMem_RawFree(self.arena.base)
