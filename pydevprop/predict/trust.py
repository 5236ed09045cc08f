from dataclasses import dataclass
import numpy as np
@dataclass(frozen=True)
class Trust:
    sizes: np.ndarray
    outside: float
    trusted: bool = True
class Judge:
    def __init__(self,*a): pass
    def __call__(self,s,o,*a): return Trust(s.copy(),o)
def verdict(*a): ...
