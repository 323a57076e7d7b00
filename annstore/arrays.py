"""The types of the arrays that pass between layers."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Rows = NDArray[np.uint32]  # some rows of a batch of queries, by number
Shape = tuple[int, ...]
