"""Files in, one lazy Dataset out: SI, right-handed, z up. The rest of the package uses only these names."""

from .checks import physical_checks
from .conform import conform, from_arrays
from .cube import cube_of
from .opening import open_atmosphere
from .settled import open_settled as open_arrived

__all__ = ["conform", "cube_of", "from_arrays", "open_arrived", "open_atmosphere", "physical_checks"]
