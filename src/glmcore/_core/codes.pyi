from typing import Final

CONVERGED: Final[int]
SEPARATED: Final[int]
BOUNDARY: Final[int]
NOT_CONVERGED: Final[int]
INVALID: Final[int]
NO_DATA: Final[int]
NO_START: Final[int]
INACCURATE: Final[int]
BROKE_DOWN: Final[int]

FAULT_WEIGHT: Final[int]
FAULT_TRIALS: Final[int]
FAULT_RESPONSE: Final[int]
FAULT_OFFSET: Final[int]
FAULT_DESIGN: Final[int]
FAULT_INDEX: Final[int]

ALIASED: Final[int]
INFINITE: Final[int]
LEANING: Final[int]
VANISHING: Final[int]

AUTO: Final[int]
QR: Final[int]
CHOLESKY: Final[int]

NO_FIRTH: Final[int]
FIRTH: Final[int]
FIRTH_FALLBACK: Final[int]

DEFAULT_DISPERSION: Final[int]
PEARSON: Final[int]
MEAN_DEVIANCE: Final[int]

WALD: Final[int]
LIKELIHOOD_RATIO: Final[int]
SCORE: Final[int]
SADDLEPOINT: Final[int]
