"""Array types. A two-port is an array of shape (..., 2, 2) with `s[..., i, j]` = S(i+1)(j+1)."""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]
