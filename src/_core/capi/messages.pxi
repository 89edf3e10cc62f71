# The wording of the statuses.
cimport glmcore.capi as capi


cdef const char* status_message(int status) noexcept nogil:
    if status == capi.GLMCORE_OK:
        return "success"
    if status == capi.GLMCORE_SEPARATED:
        return "the data are separated, so some coefficients have no finite estimate"
    if status == capi.GLMCORE_BOUNDARY:
        return "the best fit puts a mean on the edge of its range, where standard errors do not hold"
    if status == capi.GLMCORE_NOT_CONVERGED:
        return "the fit did not converge, so the estimates are only the last iterate"
    if status == capi.GLMCORE_NOT_ESTIMABLE:
        return "some predictions are not estimable: they depend on how the aliased columns were resolved"
    if status == capi.GLMCORE_CHECK_FITS:
        return "some fits of the batch need care or could not be made: see the status of each"
    if status == capi.GLMCORE_NOT_IMPORTED:
        return "import_glmcore() was not called in this source file"
    if status == capi.GLMCORE_BAD_STRUCT:
        return "a struct is NULL or has a wrong size: start it with GLMCORE_INIT or glmcore_default_options"
    if status == capi.GLMCORE_BAD_SHAPE:
        return "the arrays must agree in shape, with 0 to 2^40 rows and 0 to 32767 columns"
    if status == capi.GLMCORE_BAD_ARRAY:
        return ("x or y is NULL, or an array has an unknown type or a bad stride: strides are in bytes, "
                "and 0 or at least as long as one value")
    if status == capi.GLMCORE_BAD_FAMILY:
        return "the family is unknown, or a custom family lacks a function or has a bad field"
    if status == capi.GLMCORE_BAD_LINK:
        return ("the link is missing or unknown, lacks a function, or gives no mean that the family allows; "
                'link_power is for the link "power", and no other')
    if status == capi.GLMCORE_BAD_OPTION:
        return ("one of intercept, method, min_norm, firth, dispersion, tol, eps, maxit, start and "
                "want_loglik is out of range; firth is for the binomial and Poisson families, and the "
                "negative binomial with a given theta")
    if status == capi.GLMCORE_BAD_RESULT:
        return ("the result needs a width of columns + intercept, a coef and an se, for a batch also a "
                "status, and to predict also the factor of a fit with estimates; all outputs must be aligned")
    if status == capi.GLMCORE_BAD_WORKSPACE:
        return ("the workspace is NULL, or smaller than glmcore_workspace_size, or for a batch "
                "glmcore_batch_workspace_size, asks for with these options")
    if status == capi.GLMCORE_BAD_SOURCE:
        return ("the source needs a read function and a positive most_rows, chunks that keep to its shape, "
                "and the same rows in every pass")
    if status == capi.GLMCORE_NEEDS_OFFSET:
        return "the model was fitted with an offset, so the rows need one"
    if status == capi.GLMCORE_UNWANTED_TRIALS:
        return "trials are for the binomial family: use weights, or an offset for exposure"
    if status == capi.GLMCORE_BAD_WEIGHT:
        return "weights must be finite and not negative"
    if status == capi.GLMCORE_BAD_TRIALS:
        return "trials must be finite and not negative"
    if status == capi.GLMCORE_BAD_RESPONSE:
        return "y must be finite and in the family's range, which for the binomial is 0 to trials"
    if status == capi.GLMCORE_BAD_OFFSET:
        return "the offset must be finite"
    if status == capi.GLMCORE_BAD_X:
        return "x must be finite, and not span so many orders of magnitude in a column that it overflows"
    if status == capi.GLMCORE_NO_DATA:
        return "there are no rows with positive weights and trials to fit"
    if status == capi.GLMCORE_NO_START:
        return ("no coefficients were found that give every row a valid mean: add an intercept, give start, "
                "or choose another link")
    if status == capi.GLMCORE_INACCURATE:
        return "Cholesky would be inaccurate, as the weighted columns are nearly dependent"
    if status == capi.GLMCORE_BREAKDOWN:
        return "the fit broke down in floating point: rescale x, y and the weights"
    if status == capi.GLMCORE_ABORTED:
        return "a callback reported a failure"
    if status == capi.GLMCORE_BAD_PARAMETER:
        return ("the family's parameter is bad: theta must be positive, Tweedie's power 0 or at least 1, and "
                "family_parameter NaN for other families; cox_reid is for an estimated theta, and its prior "
                "needs a finite mean and a positive variance")
    if status == capi.GLMCORE_BAD_PENALTY:
        return ("alpha and penalty_weights must be finite and not negative, l1_ratio from 0 to 1, and "
                "standardize 0 or 1; a penalty goes with none of method, min_norm, firth, covariance, "
                "clusters and cox_reid")
    if status == capi.GLMCORE_BAD_COVARIANCE:
        return ("covariance or clusters is out of range; clusters are for HC0 and HC1 in a single fit, and a "
                "source can have no sandwich covariance")
    if status == capi.GLMCORE_BAD_CLUSTER:
        return ("the data need a cluster exactly if the options have clusters, with whole codes from 0 to "
                "clusters - 1, and at least two different ones among the rows fitted")
    if status == capi.GLMCORE_BAD_BATCH:
        return ("a batch needs 0 to 2^40 fits, and steps in bytes that are 0 or at least as long as one "
                "value; its thetas are for a negative binomial family whose family_parameter is NaN")
    if status == capi.GLMCORE_OPTIONS_DIFFER:
        return ("the options differ from those of the fit, in the family, the link, the intercept, the "
                "covariance or the penalty")
    return "unknown status"


cdef const char* first_message(int status) noexcept nogil:
    """For clients of version 1, to whom some statuses mean more, or less."""
    if status == capi.GLMCORE_BAD_ARRAY:
        return ("x or y is NULL, or an array has an unknown type or a bad stride: strides are in bytes, "
                "and at least as long as one value")
    if status == capi.GLMCORE_BAD_FAMILY:
        return ("the family is unknown, family_parameter is out of range or set for a family without one, or "
                "a custom family lacks a function or has a bad field")
    return status_message(status)
