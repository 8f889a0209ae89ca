import numpy as np

from varstok_recipes.data.cache import fingerprint


def random_for(name: str) -> np.random.Generator:
    """The same numbers for the same name, on any machine."""
    return np.random.default_rng(int(fingerprint(name), 16))


def log_uniform(
    random: np.random.Generator,
    low: tuple[float, ...] | float,
    high: tuple[float, ...] | float,
    size: int | None = None,
) -> np.ndarray:
    return np.exp(random.uniform(np.log(low), np.log(high), size))
