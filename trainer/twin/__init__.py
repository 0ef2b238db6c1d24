"""The digital twin: a ray tracer, perturbed sites, the receiver's impairments, and simulated surveys.

The modules, in the order in which a plan becomes a capture:

    twins, furnishing       The plan with random errors, furniture and people
    walks, routes           Where devices stand and walk
    plane, faces, scene     The geometry that one router's rays meet
    materials, knife_edge   The Fresnel coefficients of slabs, and the field behind an edge
    beams, rays             The beam tree that all positions share, and the gain along one ray
    specular                The direct path and the reflections, by the image method
    diffraction             The paths round vertical edges
    transmission            Penetration loss at floors and at far walls
    tracer                  The strongest paths, with their gains, delays, and angles of arrival and departure
    multipath, diffuse      The channel as a sum of paths, and the diffuse multipath that is not traced
    antennas, bodies        Antenna patterns, polarisation, mutual coupling and body shadowing
    links, tidy             The whole channel of a lived-in twin, and of a tidy one
    receiver, meters        CSI, RSSI and CIR, with each receiver's impairments
    firmware                CSI as Nexmon's datagrams
    world, survey, takes    Visits to one twin, and the files that they leave
    habits, gestures        An evening's stays and walks, and how a phone moves on a body
    traffic, evening        When a phone sends, and all that the routers hear of an evening
"""

from trainer.twin.evening import Evening, Truth
from trainer.twin.links import sense
from trainer.twin.people.bodies import Carriage, Poses, carry
from trainer.twin.people.habits import HABITS, Habits
from trainer.twin.people.routes import building_walk
from trainer.twin.radios.antennas import Phones, RouterArray
from trainer.twin.radios.meters import instruments
from trainer.twin.radios.receiver import Receiver
from trainer.twin.survey import simulate_survey
from trainer.twin.tidy import observe
from trainer.twin.tracing.multipath import Paths
from trainer.twin.tracing.tracer import trace
from trainer.twin.tracing.twins import Twin, antenna_offsets, perturb
from trainer.twin.tracing.walks import outside_points, random_places, random_points, random_walk
from trainer.twin.world import World

__all__ = [
    "HABITS",
    "Carriage",
    "Evening",
    "Habits",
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
