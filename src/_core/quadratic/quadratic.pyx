"""The step of a penalized fit. Each part uses only those before it; minimum.pxi has the method."""

include "quadratic/picking.pxi"
include "quadratic/matrix.pxi"
include "quadratic/face.pxi"
include "quadratic/conjugate.pxi"
include "quadratic/moves.pxi"
include "quadratic/minimum.pxi"
