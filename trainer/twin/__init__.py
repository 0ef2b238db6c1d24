"""The digital twin: a ray tracer, perturbed sites, the receivers' impairments, and simulated surveys.

Each part imports only those above it:

    buildings/              The plan with random errors, furniture and doors
    tracing/                The paths from a router to any place, and the channel that they make
    radios/                 Antennas, and receivers with their impairments
    people/                 Bodies, their walks and habits, and when their phones send
    links, tidy             The whole channel of a lived-in twin, and of a tidy one
    world, takes            Visits to one twin, and the files that they leave
    survey, evening         A surveyor's visit, and a resident's
"""

from trainer.twin.buildings.places import outside_points, random_places, random_points
from trainer.twin.buildings.twins import Twin, antenna_offsets, perturb
from trainer.twin.evening import Evening, Truth
from trainer.twin.links import sense
from trainer.twin.people.bodies import Carriage, Poses, carry
from trainer.twin.people.habits import HABITS, Habits
from trainer.twin.people.routes import building_walk
from trainer.twin.people.strolls import random_walk
from trainer.twin.radios.antennas import Phones, RouterArray
from trainer.twin.radios.meters import instruments
from trainer.twin.radios.nodes import Nodes
from trainer.twin.radios.receiver import Receiver
from trainer.twin.survey import simulate_survey
from trainer.twin.tidy import observe
from trainer.twin.tracing.multipath import Paths
from trainer.twin.tracing.tracer import trace
from trainer.twin.world import World

__all__ = [
    "HABITS",
    "Carriage",
    "Evening",
    "Habits",
    "Nodes",
    "Paths",
    "Phones",
    "Poses",
    "Receiver",
    "RouterArray",
    "Truth",
    "Twin",
    "World",
    "antenna_offsets",
    "building_walk",
    "carry",
    "instruments",
    "observe",
    "outside_points",
    "perturb",
    "random_places",
    "random_points",
    "random_walk",
    "sense",
    "simulate_survey",
    "trace",
]
