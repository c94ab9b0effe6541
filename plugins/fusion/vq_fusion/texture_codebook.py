"""The codebook of synthetic texture, which is a constant of bitstream version 3.

Each codeword is a 5x5 filter that shapes the spectrum of noise. The filters are symmetric about
their centres, so a row lists the centre and then the taps at `LAGS`, in units of 1/128.
`plugins/fusion/train_texture.py` designs them.
"""

import numpy as np

from vqcore import Array

REACH = 2
LAGS = ((0, 1), (0, 2), *((down, across) for down in (1, 2) for across in range(-2, 3)))
"""The offsets (down, across) that follow the centre in raster order."""
TAP_BITS = 7
TAPS = (
    (121, 19, 1, 0, 4, 21, 5, -1, 0, 0, 1, 0, 0),
    (122, 6, -5, -3, -7, 23, -7, -3, 1, -5, -5, -4, 1),
    (117, 23, -8, -6, 1, 23, 1, -6, 0, -6, -9, -6, -1),
    (122, 21, -5, -5, -7, 7, -9, -5, 1, -4, -6, -3, 2),
    (110, 27, -7, -6, 9, 32, 7, -7, -4, -3, -1, -5, -5),
    (127, 0, -4, 1, -6, -1, -5, 1, 0, 1, -2, 0, 1),
    (114, 25, 5, 4, 10, 27, 10, 3, 3, 4, 5, 3, 3),
    (99, 37, 2, -1, 16, 34, 16, -2, -6, -5, -4, -5, -7),
    (108, 39, 8, -3, 6, 21, 3, -6, -5, -8, -8, -8, -5),
    (98, 37, 14, 7, 18, 31, 19, 7, 0, 4, 6, 4, 0),
    (99, 28, -2, -6, 13, 40, 16, -5, -8, 3, 17, 7, -5),
    (86, 33, 17, 12, 21, 33, 22, 12, 8, 13, 18, 14, 8),
    (105, 31, -8, -10, 0, 28, 22, -2, -1, -10, -13, -3, 2),
    (106, 11, -1, -5, -3, 42, -2, -5, -4, -7, 24, -5, -4),
    (106, 41, 26, -10, -7, 5, -6, -8, -1, -3, 2, -3, -1),
    (103, 6, -10, 17, 40, -5, -5, 8, 21, -16, 4, 9, -2),
)


def filters() -> Array:
    """Return the codewords as whole filters, of shape (codewords, 5, 5)."""
    taps = np.array(TAPS)
    return np.hstack([taps[:, :0:-1], taps]).reshape(len(taps), 2 * REACH + 1, -1)
