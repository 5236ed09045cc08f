from dataclasses import dataclass
import numpy as np
@dataclass(frozen=True)
class Trust:
    sizes: np.ndarray
    outside: float
    trusted: bool = True
class Judge:
    def __init__(self, model, scales, linear): pass
    def __call__(self, s, i): return Trust(s.sizes[i].copy(), s.outside[i])
def verdict(*a): ...
