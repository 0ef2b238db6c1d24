"""A model file's error on a folder of takes."""

import numpy as np

from edge.locate import load_model, locate_still
from edge.site import open_survey


def still_rmse(model_path, survey_path):
    model = load_model(model_path)
    survey = open_survey(survey_path, model.site)
    fixes = {take.name: locate_still(model, take.sample(model.features)) for take in survey.takes}
    squares = [(fixes[name].x - x) ** 2 + (fixes[name].y - y) ** 2 for name, (x, y) in survey.points.items()]
    return float(np.sqrt(np.mean(squares)))
