"""The calling conventions of the NAG Library's GLM routines. glmcore is not affiliated with NAG.

`from glmcore import nag as correg` stands in for `naginterfaces.library.correg`, and the exceptions,
warnings and `FileObjManager` for those of `naginterfaces.base.utils`.
"""

from glmcore.nag._errors import NagAlgorithmicWarning, NagException, NagValueError, NagWarning
from glmcore.nag._matlab import g02ga, g02gb, g02gc, g02gd, g02gk, g02gn, g02gp
from glmcore.nag._output import FileObjManager
from glmcore.nag._routines import (
    glm_binomial,
    glm_constrain,
    glm_estfunc,
    glm_gamma,
    glm_normal,
    glm_poisson,
    glm_predict,
)

nag_correg_glm_normal = g02ga
nag_correg_glm_binomial = g02gb
nag_correg_glm_poisson = g02gc
nag_correg_glm_gamma = g02gd
nag_correg_glm_constrain = g02gk
nag_correg_glm_estfunc = g02gn
nag_correg_glm_predict = g02gp

__all__ = [
    "FileObjManager",
    "NagAlgorithmicWarning",
    "NagException",
    "NagValueError",
    "NagWarning",
    "g02ga",
    "g02gb",
    "g02gc",
    "g02gd",
    "g02gk",
    "g02gn",
    "g02gp",
    "glm_binomial",
    "glm_constrain",
    "glm_estfunc",
    "glm_gamma",
    "glm_normal",
    "glm_poisson",
    "glm_predict",
    "nag_correg_glm_binomial",
    "nag_correg_glm_constrain",
    "nag_correg_glm_estfunc",
    "nag_correg_glm_gamma",
    "nag_correg_glm_normal",
    "nag_correg_glm_poisson",
    "nag_correg_glm_predict",
]
