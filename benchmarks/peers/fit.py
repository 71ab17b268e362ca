"""python fit.py PEER FILE: prints the seconds per Weibull fit, then each mu and sigma."""

import importlib
import sys
import time
from typing import Any

import numpy as np

peer = sys.argv[1]
library = importlib.import_module("scipy.stats" if peer == "scipy" else peer)


def scale_and_shape(x: Any, event: Any) -> tuple[float, float]:
    if peer == "scipy":
        data = library.CensoredData.right_censored(x, event == 0)
        shape, _, scale = library.weibull_min.fit(data, floc=0)
        return scale, shape
    if peer == "lifelines":
        fitter = library.WeibullFitter().fit(x, event)
        return fitter.lambda_, fitter.rho_
    scale, shape = library.Weibull.fit(x, c=(1 - event).astype(int)).params
    return scale, shape


samples = [np.split(row, 2) for row in np.loadtxt(sys.argv[2])]
scale_and_shape(*samples[0])
began = time.perf_counter()
fits = [scale_and_shape(*sample) for sample in samples]
print((time.perf_counter() - began) / len(samples))
for scale, shape in fits:
    print(np.log(scale), 1 / shape)
