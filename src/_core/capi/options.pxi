# A client's options, checked and turned into a model, a policy and a sandwich. Each function that can refuse
# them returns 0 or a status of glmcore.h.
from libc.math cimport INFINITY, NAN, isfinite, isinf, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset, strlen

from glmcore._core.base cimport ABORTED
from glmcore._core.batches cimport Sandwich
from glmcore._core.design cimport Design, design_width
from glmcore._core.kernel cimport find_family, find_link, set_link
from glmcore._core.model cimport (
    CustomFamily, CustomLink, Family, Function, Link, Model, complete_model, set_custom_family,
    set_custom_link, set_family)
from glmcore._core.solver cimport (
    AUTO, CHOLESKY, FIRTH, FIRTH_FALLBACK, MEAN_DEVIANCE, NO_FIRTH, PEARSON, QR, Penalty, Policy,
    penalized_rules)
from glmcore.capi cimport (
    GLMCORE_ABORTED, GLMCORE_BAD_COVARIANCE, GLMCORE_BAD_FAMILY, GLMCORE_BAD_LINK, GLMCORE_BAD_OPTION,
    GLMCORE_BAD_PARAMETER, GLMCORE_BAD_PENALTY, GLMCORE_BAD_SHAPE, GLMCORE_BAD_STRUCT, GLMCORE_CHOLESKY,
    GLMCORE_FIRTH, GLMCORE_FIRTH_FALLBACK, GLMCORE_HC1, GLMCORE_HC2, GLMCORE_HC3, GLMCORE_MEAN_DEVIANCE,
    GLMCORE_PEARSON, GLMCORE_QR, glmcore_family, glmcore_link, glmcore_options)


# Those of the 64-bit FNV hash.
cdef uint64_t HASH_BASIS = 0xcbf29ce484222325
cdef uint64_t HASH_PRIME = 0x100000001b3

cdef struct ClientModel:
    # The model points at the other two, so this must not be copied.
    Model model
    CustomFamily family
    CustomLink link


# ---- The model

cdef int read_named_family(const glmcore_options* options, Model* model) noexcept nogil:
    cdef const Family* family = find_family(options.family)
    # Version 1 has one status for the family and its parameter.
    cdef int refusal = GLMCORE_BAD_PARAMETER
    if is_first_version(options.size, FIRST_OPTIONS):
        refusal = GLMCORE_BAD_FAMILY
    if family == NULL or family.is_internal:
        return GLMCORE_BAD_FAMILY
    # A parameter that nothing reads was meant for another model than the one that would be fitted.
    if family.set_parameter == NULL and not isnan(options.family_parameter):
        return refusal
    return 0 if set_family(model, family, options.family_parameter) else refusal


cdef int read_family(const glmcore_options* options, ClientModel* out) noexcept nogil:
    cdef glmcore_family custom
    if options.custom_family == NULL:
        return read_named_family(options, &out.model)
    if copy_struct(options.custom_family, FIRST_FAMILY, &custom, sizeof(glmcore_family)):
        return GLMCORE_BAD_STRUCT
    if custom.variance == NULL or custom.deviance == NULL or custom.fixed_dispersion not in (0, 1):
        return GLMCORE_BAD_FAMILY
    if custom.low == custom.high == 0:
        custom.low = custom.high = NAN
    elif not custom.low < custom.high:
        return GLMCORE_BAD_FAMILY
    out.family.variance = Function(custom.variance, custom.context)
    out.family.deviance = custom.deviance
    out.family.deviance_context = custom.context
    if set_custom_family(&out.model, &out.family, custom.low, custom.high, custom.fixed_dispersion):
        return GLMCORE_ABORTED
    return 0


cdef int read_named_link(const glmcore_options* options, Model* model) noexcept nogil:
    cdef const Link* link = find_link(options.link if options.link != NULL else model.family.default_link)
    if link == NULL or not (link.takes_power or isnan(options.link_power)):
        return GLMCORE_BAD_LINK
    return 0 if set_link(model, link, options.link_power) else GLMCORE_BAD_LINK


cdef int read_link(const glmcore_options* options, ClientModel* out) noexcept nogil:
    cdef glmcore_link custom
    if options.custom_link == NULL:
        return read_named_link(options, &out.model)
    if copy_struct(options.custom_link, FIRST_LINK, &custom, sizeof(glmcore_link)):
        return GLMCORE_BAD_STRUCT
    if custom.link == NULL or custom.inverse == NULL or custom.derivative == NULL:
        return GLMCORE_BAD_LINK
    out.link.forward = Function(custom.link, custom.context)
    out.link.inverse = Function(custom.inverse, custom.context)
    out.link.derivative = Function(custom.derivative, custom.context)
    return GLMCORE_ABORTED if set_custom_link(&out.model, &out.link) else 0


cdef int read_adjustment(const glmcore_options* options, Model* model) noexcept nogil:
    cdef bint has_prior = options.prior_mean != 0 or options.prior_variance != 0
    if not 0 <= options.cox_reid <= (1 if model.estimates_theta else 0):
        return GLMCORE_BAD_PARAMETER
    if has_prior and not (
            options.cox_reid and isfinite(options.prior_mean) and 0 < options.prior_variance < INFINITY):
        return GLMCORE_BAD_PARAMETER
    model.adjusts_theta = options.cox_reid
    model.prior_mean = options.prior_mean
    model.prior_variance = options.prior_variance
    return 0


cdef int read_model(const glmcore_options* options, ClientModel* out) noexcept nogil:
    cdef int status
    memset(out, 0, sizeof(ClientModel))
    status = read_family(options, out) or read_link(options, out) or read_adjustment(options, &out.model)
    if status:
        return status
    status = complete_model(&out.model)
    return GLMCORE_ABORTED if status == ABORTED else GLMCORE_BAD_LINK if status else 0


# ---- What decides the size of a workspace

cdef int read_penalty(const glmcore_options* options, int64_t columns, Policy* out) noexcept nogil:
    """Begin a policy. As in Python, a penalty on no column is none."""
    cdef const double* weights = options.penalty_weights
    cdef int64_t j, penalized = columns
    memset(out, 0, sizeof(Policy))
    if not (0 <= options.alpha < INFINITY and 0 <= options.l1_ratio <= 1 and options.standardize in (0, 1)
            and not misaligned(weights)):
        return GLMCORE_BAD_PENALTY
    if options.alpha > 0 and (options.method or options.min_norm or options.firth or options.cox_reid
                              or options.covariance or options.clusters):
        return GLMCORE_BAD_PENALTY
    if weights != NULL:
        for j in range(columns):
            if not 0 <= weights[j] < INFINITY:
                return GLMCORE_BAD_PENALTY
            penalized -= weights[j] == 0
    if options.alpha > 0 and penalized:
        out.penalty = Penalty(options.alpha, options.l1_ratio, weights, options.standardize)
        out.rules = penalized_rules()
    return 0


cdef inline int64_t covariance_kind(const glmcore_options* options) noexcept nogil:
    return GLMCORE_HC1 if options.clusters and not options.covariance else options.covariance


cdef int read_sandwich(const glmcore_options* options, const Design* design, Sandwich* out) noexcept nogil:
    """All but the rows' clusters."""
    cdef int64_t kind = covariance_kind(options)
    memset(out, 0, sizeof(Sandwich))
    if not (0 <= kind <= (GLMCORE_HC1 if options.clusters else GLMCORE_HC3)
            and 0 <= options.clusters <= min(MOST_ROWS, MOST_DOUBLES // (design_width(design) + 1))):
        return GLMCORE_BAD_COVARIANCE
    if kind and design.rows > MOST_DOUBLES:
        return GLMCORE_BAD_SHAPE
    out.is_wanted = kind != 0
    out.scales = kind == GLMCORE_HC1
    out.power = 1 if kind == GLMCORE_HC3 else 0.5 if kind == GLMCORE_HC2 else 0
    out.clusters = options.clusters
    return 0


# ---- The rest of the policy

cdef int read_policy(const glmcore_options* options, const Model* model, Policy* out) noexcept nogil:
    """Call after `read_penalty`."""
    cdef bint allows_firth = model.family.allows_firth and not model.estimates_theta
    if not (0 <= options.method <= GLMCORE_CHOLESKY and options.min_norm in (0, 1)
            and 0 <= options.firth <= (GLMCORE_FIRTH_FALLBACK if allows_firth else 0)
            and (0 <= options.dispersion < INFINITY
                 or options.dispersion == GLMCORE_PEARSON or options.dispersion == GLMCORE_MEAN_DEVIANCE)
            and 0 <= options.tol < INFINITY and 0 <= options.eps < 1 and options.maxit >= 0
            and options.want_loglik in (0, 1) and not misaligned(options.start)):
        return GLMCORE_BAD_OPTION
    out.method = (QR if options.method == GLMCORE_QR else CHOLESKY if options.method == GLMCORE_CHOLESKY
                  else AUTO)
    out.firth = (FIRTH if options.firth == GLMCORE_FIRTH
                 else FIRTH_FALLBACK if options.firth == GLMCORE_FIRTH_FALLBACK else NO_FIRTH)
    out.min_norm = options.min_norm
    out.dispersion = options.dispersion
    if options.dispersion < 0:
        out.dispersion = PEARSON if options.dispersion == GLMCORE_PEARSON else MEAN_DEVIANCE
    out.tolerance = options.tol
    out.rank_tolerance = options.eps
    out.most_iterations = min(options.maxit, <int64_t>1 << 31)
    out.start = options.start
    return 0


cdef int check_start(const double* start, int64_t width) noexcept nogil:
    cdef int64_t j
    if start != NULL:
        for j in range(width):
            if isinf(start[j]):
                return GLMCORE_BAD_OPTION
    return 0


# ---- The fingerprint

cdef inline uint64_t extend_hash(uint64_t value, const void* start, size_t size) noexcept nogil:
    cdef size_t i
    for i in range(size):
        value = (value ^ (<const unsigned char*>start)[i]) * HASH_PRIME
    return value


cdef inline uint64_t hash_number(uint64_t value, double number) noexcept nogil:
    """NaN has many patterns of bits, and 0 has two."""
    number = -INFINITY if isnan(number) else 0 if number == 0 else number
    return extend_hash(value, &number, sizeof(double))


cdef int64_t take_fingerprint(const glmcore_options* options, const ClientModel* client) noexcept nogil:
    """Of all that gives a prediction its meaning, but for theta, which a result has. It is never 0."""
    cdef const Model* model = &client.model
    cdef uint64_t value = extend_hash(HASH_BASIS, model.family.name, strlen(model.family.name) + 1)
    cdef int64_t choices[4]
    choices[:] = [options.intercept, options.alpha > 0, covariance_kind(options), options.clusters > 0]
    value = extend_hash(value, choices, sizeof(choices))
    value = extend_hash(value, model.link.name, strlen(model.link.name) + 1)
    value = hash_number(value, model.link.power)
    if not model.family.has_theta:
        value = hash_number(value, model.parameter)
    if options.custom_family != NULL:
        value = extend_hash(value, &options.custom_family.variance, sizeof(void*))
        value = extend_hash(value, &options.custom_family.deviance, sizeof(void*))
        value = hash_number(hash_number(value, model.family.low), model.family.high)
    if options.custom_link != NULL:
        value = extend_hash(value, &options.custom_link.link, sizeof(void*))
        value = extend_hash(value, &options.custom_link.inverse, sizeof(void*))
        value = extend_hash(value, &options.custom_link.derivative, sizeof(void*))
    return <int64_t>(value >> 1) | 1
