"""From features to positions: the model file, windows, and a tracker that scores, filters, decides and monitors.

docs/tracking.md has the equations.
"""

from edge.locate.fix import Fix
from edge.locate.localizer import Localizer, locate_still
from edge.locate.model.card import Card
from edge.locate.model.file import Model, load_model
from edge.locate.model.grid import Grid

__all__ = ["Card", "Fix", "Grid", "Localizer", "Model", "load_model", "locate_still"]
