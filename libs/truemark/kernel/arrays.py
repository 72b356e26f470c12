"""The kinds of array that a block is read into."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
# Distances within a line. Arithmetic on these is several times as quick.
Shorts = NDArray[np.int16]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]
# Python's own integers, which have no limit.
Longs = NDArray[np.object_]
# Text is read eight bytes at a time. A word's first character is its lowest byte.
Words = NDArray[np.uint64]
WORD = 8
