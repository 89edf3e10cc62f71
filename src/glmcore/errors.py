"""The exceptions and warnings that glmcore raises."""


class InputError(ValueError):
    """An argument breaks a rule.

    `argument` names it, `row` is the first bad row if there is one, and `errno` is NAG's number for
    that fault and family, or 1 where NAG has none.
    """

    def __init__(
        self, message: str, argument: str | None = None, row: int | None = None, errno: int = 1
    ) -> None:
        super().__init__(message)
        self.argument = argument
        self.row = row
        self.errno = errno


class GLMWarning(UserWarning):
    """Base of every warning about a fit or its data."""


class ConvergenceWarning(GLMWarning):
    """The iterations stopped short of the optimum."""


class SeparationWarning(GLMWarning):
    """Some coefficients have no finite estimate."""


class BoundaryWarning(GLMWarning):
    """The optimum lies on the edge of the mean's range."""


class AliasingWarning(GLMWarning):
    """Some columns depend on earlier ones."""


class DataWarning(GLMWarning):
    """The data were accepted but look like a mistake."""
