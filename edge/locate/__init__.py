"""From features to positions: the model file, windows, the particle filter, floors and zones.

docs/theory.md has the equations.
"""

from edge.locate.card import Card
from edge.locate.fix import Fix
from edge.locate.grid import Grid
from edge.locate.localizer import Localizer, locate_still
from edge.locate.model import Model, load_model

__all__ = ["Card", "Fix", "Grid", "Localizer", "Model", "load_model", "locate_still"]
