import numpy as np

from varstok_recipes.data.cache import fingerprint


def random_for(name: str) -> np.random.Generator:
    """The same numbers for the same name, on any machine."""
    return np.random.default_rng(int(fingerprint(name), 16))
