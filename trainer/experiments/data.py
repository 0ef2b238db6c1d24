"""The experiments' data sets: positions `xy` [point, 2], and features [point, router, feature] by `feature_key`."""

from dataclasses import replace
from typing import Any

import numpy as np

from edge.csi.fingerprints import path_features
from edge.csi.readings import FeatureSettings
from edge.site import Site
from trainer.experiments.design import RAYS, SWEPT_PATHS, Room, Scenario
from trainer.experiments.runner import Arrays
from trainer.methods.paper.meta import draw_twin
from trainer.methods.paper.method import FEATURE_OPTIONS
from trainer.twin import perturb, random_points, trace

MEASURED_STRENGTH = 2.0  # A stand-in for a real room strays twice as far from the plan as a twin does.
MEASURED_FRAMES = 10  # Pooled into each of its fingerprints. Assumed.
WEAKER_DB = 6.0  # Its device is this much weaker than the twins', and its routers are not calibrated.
MIN_GAIN = 1e-6  # In field: -120 dB. It is added to each ray, so that a missing one has a finite level.


def feature_key(options: dict[str, Any]) -> str:
    """The name of the array that holds a data set's features for these options."""
    return f"paths{options['paths']}" if options["clean"] else "raw"


def twin_data(room: Room, signal: str, points: int, seed: int, strength: float) -> Arrays:
    """One twin to meta-train on."""
    if signal == RAYS:
        return _rays(room.site, points, seed, strength)
    settings = FeatureSettings(signal, room.site.bandwidth, "paths", FEATURE_OPTIONS["paths"])
    fingerprints, xy = draw_twin(room.site, settings, points, np.random.default_rng(seed), strength)
    return {"xy": xy, feature_key(FEATURE_OPTIONS): path_features(fingerprints, settings)}


def truth_data(scenario: Scenario, points: int, seed: int) -> Arrays:
    """The room that is surveyed and tested, with the features of every ablation."""
    site, arrays = scenario.room.site, {}
    if scenario.signal == RAYS:
        return _rays(site, points, seed, 1.0)
    for clean in (True, False) if scenario.signal == "csi" else (True,):
        settings = FeatureSettings(scenario.signal, site.bandwidth, "paths", clean=clean)
        fingerprints, arrays["xy"] = draw_twin(
            site, settings, points, np.random.default_rng(seed), MEASURED_STRENGTH, MEASURED_FRAMES, calibrated=False
        )
        fingerprints = replace(fingerprints, power_dbm=fingerprints.power_dbm - WEAKER_DB)
        for paths in SWEPT_PATHS:
            key = feature_key({"paths": paths, "clean": clean})
            arrays[key] = path_features(fingerprints, replace(settings, paths=paths))
    return arrays


def _rays(site: Site, points: int, seed: int, strength: float) -> Arrays:
    """The strongest rays' gains in dB and delays in ns, with no receiver in between."""
    rng = np.random.default_rng(seed)
    twin = perturb(site, rng, strength)
    xy = random_points(twin, points, rng)
    positions = np.column_stack([xy, np.full(points, twin.device_height)])
    rays = [trace(twin, router, positions) for router in range(len(site.routers))]
    gain_db = np.stack([20 * np.log10(abs(paths.amplitude) + MIN_GAIN) for paths in rays], 1)
    delay_ns = np.stack([paths.delay_s * 1e9 for paths in rays], 1)
    arrays = {"xy": xy}
    for paths in SWEPT_PATHS:
        features = np.concatenate([gain_db[..., :paths], delay_ns[..., :paths]], 2)
        arrays[feature_key({"paths": paths, "clean": True})] = features.astype(np.float32)
    return arrays
