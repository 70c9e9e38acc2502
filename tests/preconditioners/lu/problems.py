"""Matrices that are awkward to order or to pivot on."""

import numpy as np
import scipy.sparse as sp


def bordered(A):
    edge = np.random.default_rng(0).standard_normal((A.shape[0], 1))
    return sp.csr_array(sp.bmat([[np.ones((1, 1)), edge.T], [edge, A]]))


def central_differences(m, wind):
    line = sp.diags_array([-1.0 - wind, 2.0, wind - 1.0], offsets=[-1, 0, 1], shape=(m, m))
    return sp.csr_array(sp.kronsum(line, line))
