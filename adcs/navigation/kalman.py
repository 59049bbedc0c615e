"""The measurement update that both filters share."""

import numpy as np

from adcs.maths.linear import symmetric
from adcs.maths.primitives import Array, Scalar


def kalman(covariance: Array, rows: Array, residuals: Array, variance: Scalar) -> tuple[Array, Array, Scalar]:
    """The state's error, its covariance and the NIS. One row at a time needs no matrix inverse."""
    error, nis = np.zeros(len(covariance)), 0.0
    for row, residual in zip(rows, residuals, strict=True):
        spread = covariance @ row
        weight = 1.0 / (row @ spread + variance)
        surprise = residual - row @ error
        gain = spread * weight
        error, nis = error + gain * surprise, nis + surprise * surprise * weight
        covariance = symmetric(covariance - np.outer(gain, spread))
    return error, covariance, nis
