"""Land economics in JAX: what is this land worth, and what happens if we tax or protect it?"""

from jaxland.errors import InputError
from jaxland.settings import configure

__version__ = "0.1.0"
__all__ = ["InputError", "__version__", "configure"]
