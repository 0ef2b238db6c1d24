"""What the experiments compare: the scenarios that are the tables' columns, and the variants that are their rows."""

from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

from edge.site import Site, parse_site
from trainer.methods import find_method
from trainer.methods.paper.scratch import PAPERS_GRAPH


@dataclass(frozen=True)
class Room:
    """A plan, and the sizes of its data sets in the paper."""

    name: str
    surveyed: int  # Fingerprints in a survey, labelled or not.
    twins: int
    points: int  # In each twin.

    @property
    def site(self) -> Site:
        return parse_site(files(__package__).joinpath(f"{self.name}.toml").read_text(), f"the paper's {self.name}")


@dataclass(frozen=True)
class Scenario:
    """A room with one kind of signal, and the numbers of labels to try.

    Where the paper measured it, a rougher twin stands in.
    """

    room: Room
    source: str
    signal: str
    labels: tuple[int, ...]

    @property
    def name(self) -> str:
        return f"{self.source} {self.room.name}"


@dataclass(frozen=True)
class Variant:
    """A method, with the options that make an ablation of it."""

    name: str
    method: str
    changes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Setting:
    """How much work to do."""

    name: str
    share: float  # Of the paper's number of points in a twin.
    test_points: int
    repeats: int  # Of each figure, each with a surveyed room, a survey and a meta-training of its own.
    convergence_steps: int
    appendix: bool = False
    changes: dict[str, Any] = field(default_factory=dict)  # To the methods that have these options.
    meta_changes: dict[str, Any] = field(default_factory=dict)  # Further ones, to those that are meta-trained.

    def options(self, variant: Variant, scenario: Scenario) -> dict[str, Any]:
        method, room = find_method(variant.method), scenario.room
        changes = ((method.APPENDIX or {}) if self.appendix else {}) | {"twins": room.twins}
        if scenario.signal == RAYS:  # No router fails, and the paper aligns only measured data to the simulator's.
            changes |= {"silence": 0.0, "align": False}
        changes |= {"nodes": room.surveyed} | self.changes
        changes |= (self.meta_changes if "twins" in method.OPTIONS else {}) | variant.changes
        return {key: changes.get(key, default) for key, default in method.OPTIONS.items()}


RAYS = "rays"  # In place of a signal: each ray's exact power and time of flight, as the paper's ray tracer gave them.

# The sizes of the data sets, and the numbers of labels below, are the paper's.
HALL = Room("hall", surveyed=500, twins=12, points=4000)
LAB = Room("lab", surveyed=135, twins=10, points=1200)

SYNTHETIC_HALL = Scenario(HALL, "synthetic", RAYS, (400, 100, 20, 5))
SYNTHETIC_LAB = Scenario(LAB, "synthetic", RAYS, (100, 50, 20, 5))
WIFI_HALL = Scenario(HALL, "Wi-Fi", "csi", (400, 100, 20))
WIFI_LAB = Scenario(LAB, "Wi-Fi", "csi", (100, 50, 20))
SOUNDER_HALL = Scenario(HALL, "sounder", "cir", (400, 100, 50, 20, 5))
SCENARIOS = (SYNTHETIC_HALL, SYNTHETIC_LAB, WIFI_HALL, WIFI_LAB, SOUNDER_HALL)

KNN, WKNN, CNN, MLP, METALOC, AGNN, AGML = (
    Variant(name, name.lower()) for name in ("KNN", "WKNN", "CNN", "MLP", "MetaLoc", "AGNN", "AGML")
)
LABELS_ONLY = Variant("AGNN, labels only", "agnn", {"unlabelled": False})
RAW = Variant("AGNN, no preprocessing", "agnn", {"clean": False})
UNALIGNED = Variant("AGML, no alignment", "agml", {"align": False})
SINGLE_TWIN = Variant("AGML, single twin", "agml", {"twins": 1})
SMALL = Variant("AGML, paper's network", "agml", PAPERS_GRAPH | {"outer_rate": 0.02, "rate": 0.001})
VARIANTS = (KNN, WKNN, CNN, MLP, LABELS_ONLY, RAW, AGNN, METALOC, SMALL, UNALIGNED, SINGLE_TWIN, AGML)
CLAIMS = (  # In the paper, the first of each pair has the smaller error.
    *((AGML, other) for other in (METALOC, AGNN, UNALIGNED, SINGLE_TWIN)),
    *((AGNN, other) for other in (WKNN, CNN, MLP, LABELS_ONLY, RAW)),
    (METALOC, MLP),
    (SMALL, METALOC),
)

# The sweep of the AGNN's error by the number of paths at each router.
SWEPT_SCENARIOS = (SYNTHETIC_HALL, SYNTHETIC_LAB, WIFI_HALL, WIFI_LAB)
SWEPT_PATHS = (1, 3, 8)
SWEPT_LABELS = 100

CONVERGING = ((AGNN, 10), (AGNN, 50), (AGNN, 400), (AGML, 10))  # With these labels, in the synthetic hall.
SHOWN_LABELS = 100  # In the scatter plot and the CDF, of AGML in the sounder's hall.
SHOWN_VARIANTS = (AGML, METALOC, AGNN, MLP, WKNN)

# The short setting takes minutes, and gives every method the same budget. The full one is the appendix's.
SHORT = Setting(
    "short",
    share=0.15,
    test_points=300,
    repeats=3,
    convergence_steps=300,
    changes={"steps": 150, "folds": 2, "epochs": 600},
    meta_changes={"steps": 40},
)
FULL = Setting("full", share=1.0, test_points=1000, repeats=5, convergence_steps=5000, appendix=True)


def variants(scenario: Scenario) -> list[Variant]:
    """The rows that the paper's tables have for a scenario, and AGML without our changes to its network."""
    absent = [UNALIGNED, SINGLE_TWIN] if scenario.signal == RAYS else [LABELS_ONLY, SMALL]
    return [one for one in VARIANTS if one not in absent and (one != RAW or scenario.signal == "csi")]


def with_paths(paths: int) -> Variant:
    return Variant(f"AGNN, {paths} paths", "agnn", {"paths": paths})
