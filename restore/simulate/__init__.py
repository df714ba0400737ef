"""Film with known damage, and the scores of a repair: for tests, tuning and benchmarks.

Clips are uint8 arrays of (frame, row, column, channel). Points, velocities and flow are (x, y), in
pixels. All randomness comes from the generator passed in, so a seed always gives the same film.
"""

from restore.simulate.dirt import blot, soil
from restore.simulate.film import as_film
from restore.simulate.scenes import move_still, street, throw

__all__ = ["as_film", "blot", "move_still", "soil", "street", "throw"]
