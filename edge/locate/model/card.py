"""The card: everything in a model file besides the network."""

import json
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from edge.arrays import Float, Int, Named
from edge.csi.fingerprints import Fingerprints, path_features
from edge.csi.readings import SIGNALS, FeatureSettings
from edge.csi.subcarriers import CORES
from edge.errors import InputError
from edge.locate.model.calibration import Calibration
from edge.locate.model.grid import Grid
from edge.locate.model.power_maps import PowerMaps
from edge.locate.model.records import Alignment, SurveyRecord, Usual, Validation, finite
from edge.locate.model.tuning import Tuning
from edge.site import Site, site_from_dict, site_to_dict

# Of the model file. Format 2 scores every cell for every window, and carries nothing to adapt from. Format 1 also has
# no floors, no tuning, one width and no output `outside`.
FORMAT = 3
ASKED = "asked"  # The input that has the network make its output `pairs`, which is empty otherwise.
ANYWHERE = (0.0, 0.0, 1e4)  # For the input `near` of formats 1 and 2: a guess of x, y and radius that says nothing.
_PREFIX = "csiloc."


@dataclass(frozen=True, eq=False)
class Card:
    site: Site
    method: str
    features: FeatureSettings
    grid: Grid
    # These serve a network that scores cells.
    offsets: Calibration | None = None
    tuning: Tuning = field(default_factory=Tuning)
    memory_s: float = 1.0  # How long a walking device's errors stay correlated.
    inside_odds: float | None = None  # The prior's logarithm, if the network knows of places outside.
    places: int = 0  # How many it can be asked for: the cells, and then some outside. Zero if it always scores all.
    usual: Usual = field(default_factory=Usual)
    power: PowerMaps | None = None  # For RSSI and CSI, from format 3 on.
    # These record the fit.
    validation: Validation = field(default_factory=Validation)
    survey: SurveyRecord = field(default_factory=SurveyRecord)
    alignment: Alignment = field(default_factory=Alignment)

    @property
    def scores_cells(self) -> bool:
        """Whether the network scores every cell. Otherwise it gives one position."""
        return self.features.kind == "taps"

    @cached_property
    def outputs(self) -> list[str]:
        if not self.scores_cells:
            return ["position"]
        if self.places:
            return ["scores", "of_routers", "pairs"]
        names = ["scores", "pairs", "misfit"] if self.features.signal == "csi" else ["scores"]
        return names if self.inside_odds is None else [*names, "outside"]

    @cached_property
    def covariance(self) -> Float:
        """[2, 2], of the errors of a network that gives one position."""
        var_x, cov_xy, var_y = self.validation.covariance
        return np.array([[var_x, cov_xy], [cov_xy, var_y]], float) + np.eye(2) * self.grid.spacing**2 / 12

    @cached_property
    def variance(self) -> float:
        """Of a usual fix from one window, along one axis."""
        return self.usual.variance if self.scores_cells else float(self.covariance.trace() / 2)

    @property
    def spread(self) -> float:
        return self.validation.spread

    def inputs(
        self, fingerprints: Fingerprints, calibration: Calibration | None = None, places: Int | None = None
    ) -> Named:
        """The network's inputs, by name. By default they are for the survey's calibration, and for every place."""
        if not (calibration := calibration or self.offsets):
            return {"features": path_features(fingerprints, self.features)}
        inputs, count = calibration.inputs(fingerprints), len(fingerprints)
        if self.places:
            places = np.arange(self.places)[None].repeat(count, 0) if places is None else places
            return inputs | {"places": places, ASKED: np.zeros(count, bool)}
        return inputs | {"near": np.full((count, 3), ANYWHERE, np.float32)}

    def example_inputs(self, batch: int, seed: int = 0) -> Named:
        """Inputs of the right shapes and of likely sizes, with some routers silent."""
        rng, shape = np.random.default_rng(seed), (batch, len(self.site.routers))
        taps = rng.normal(size=(*shape, CORES, self.features.taps, 2)) @ [1, 1j] / (1 + np.arange(self.features.taps))
        taps /= np.linalg.norm(taps, axis=(2, 3), keepdims=True).clip(1e-9)
        heard = (rng.random(shape) < 0.8) | (np.arange(shape[1]) == 0)
        return self.inputs(
            Fingerprints(
                frames=heard.astype(int),
                power_dbm=np.where(heard, rng.uniform(-65, -45, shape), np.nan),
                taps=(taps * heard[..., None, None]).astype(np.complex64),
                profile=(abs(taps) ** 2).sum(2) * heard[..., None],
                width=heard * self.features.bandwidth,
                delay_ns=np.where(heard & (self.features.signal == "cir"), rng.uniform(5, 30, shape), np.nan),
            )
        )

    def to_metadata(self) -> dict[str, str]:
        """Every format keeps the figures and the localizer's settings together, under `validation`."""
        figures = asdict(self.validation)
        if self.scores_cells:
            figures |= asdict(self.usual) | {"tuning": asdict(self.tuning), "memory_s": self.memory_s}
            figures |= {"inside_odds": self.inside_odds, "places": self.places}
        parts = {
            "format": FORMAT,
            "site": site_to_dict(self.site),
            "method": self.method,
            "features": asdict(self.features),
            "grid": self.grid.to_dict(),
            "alignment": self.alignment,
            "calibration": self.offsets.to_dict() if self.offsets else {},
            "validation": {name: value for name, value in figures.items() if value is not None},
            "survey": self.survey,
            **({"power": self.power.to_dict()} if self.power else {}),
        }
        return {_PREFIX + name: json.dumps(value) for name, value in parts.items()}

    @classmethod
    def from_metadata(cls, metadata: dict[str, str], source: str) -> "Card":
        """Raises InputError for another program's file or a newer format; other errors mean a damaged card."""
        if _PREFIX + "format" not in metadata:
            raise InputError(f"{source}: is an ONNX file, but no csiloc model; make one with `trainer fit`")

        def part(name: str) -> Any:
            return json.loads(metadata[_PREFIX + name])

        if part("format") > FORMAT:
            raise InputError(f"{source}: has model format {part('format')}, newer than {FORMAT}; upgrade csiloc")
        features = FeatureSettings(**part("features"))
        named = features.signal in SIGNALS and features.kind in ("taps", "paths") and isinstance(features.clean, bool)
        if not (named and 0 < features.bandwidth <= 10_000 and 0 < features.paths <= 1000 and features.looks in (1, 2)):
            raise ValueError("the feature settings are out of range")
        site, grid = site_from_dict(part("site"), source), Grid.from_dict(part("grid"))
        if grid.storeys != len(site.elevations):
            raise ValueError("the grid has other floors than the site")
        figures = dict(part("validation"))
        card = cls(
            site,
            str(part("method")),
            features,
            grid,
            validation=Validation.from_dict(figures),
            survey={**part("survey")},
            alignment={**part("alignment")},
        )
        if _PREFIX + "power" in metadata:
            card = replace(card, power=PowerMaps.from_dict(part("power"), len(site.routers), len(grid)))
        return card._scoring(part("calibration"), figures) if card.scores_cells else card

    def _scoring(self, calibration: dict[str, Any], figures: dict[str, Any]) -> "Card":
        """With the stored parts of a network that scores cells."""
        stored = figures.get("tuning", {})  # Earlier formats have further values, for an earlier tracker.
        card = replace(
            self,
            offsets=Calibration.from_dict(calibration, len(self.site.routers)),
            tuning=Tuning(
                **{each.name: finite(stored[each.name])[0] for each in fields(Tuning) if each.name in stored}
            ),
            memory_s=float(figures.get("memory_s", self.memory_s)),
            inside_odds=finite(figures["inside_odds"])[0] if "inside_odds" in figures else None,
            places=int(figures.get("places", 0)),
            usual=Usual.from_dict(figures),
        )
        if card.places and card.inside_odds is None:
            raise ValueError("the odds of being inside are missing")
        if "pairs" in card.outputs and len(card.usual.misfit) != len(self.site.routers):
            raise ValueError("the usual misfit is of other routers")
        return card
