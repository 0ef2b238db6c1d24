"""The floor plan, its geometry, and the takes and surveys recorded on it."""

from importlib import import_module
from typing import TYPE_CHECKING

from edge.site.plan import MATERIALS, Floor, Obstacle, Router, Site, Stair, Wall, Zone
from edge.site.sitefile import parse_site, read_site, site_from_dict, site_to_dict, site_to_toml

if TYPE_CHECKING:
    from edge.site.takes.marks import marks_to_csv, read_marks
    from edge.site.takes.surveys import Survey, open_survey, points_to_csv, read_labels, read_points
    from edge.site.takes.take import Take, open_take
else:

    def __getattr__(name: str) -> object:
        """The readers of takes are loaded at their first use, since a hub that only locates needs none."""
        for module in ("take", "marks", "surveys") if name in __all__ else ():
            if found := getattr(import_module(f"edge.site.takes.{module}"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "MATERIALS",
    "Floor",
    "Obstacle",
    "Router",
    "Site",
    "Stair",
    "Survey",
    "Take",
    "Wall",
    "Zone",
    "marks_to_csv",
    "open_survey",
    "open_take",
    "parse_site",
    "points_to_csv",
    "read_labels",
    "read_marks",
    "read_points",
    "read_site",
    "site_from_dict",
    "site_to_dict",
    "site_to_toml",
]
