"""Meta-learn the likelihood on tasks from lived-in twins (the paper's step III).

Each task keeps site parameters of its own, which only its survey teaches. The shared network is taught by everyday
use under them, so it learns what a survey in the hand cannot show: pockets, ears, tables and other phones.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from trainer.methods.default.model.fusion import Matches
from trainer.methods.default.model.gating import PROBES, Examples
from trainer.methods.default.model.learning import learn
from trainer.methods.default.model.likelihood import Cores, Likelihood
from trainer.methods.default.model.radio_map import RadioMap
from trainer.methods.default.pretraining.tasks import Task
from trainer.progress import progress

WARM_UP_STEPS = 30  # Of each task's own parameters, so that the network does not learn their first errors.
SHARED_RATE, SITE_RATE = 1e-2, 0.06  # Adam's learning rates, for the network and for a task's own parameters.
QUERY_BATCH, SURVEY_BATCH = 64, 24  # Fingerprints in a step.
GREATEST_GRADIENT = 2.0  # A norm, so that one odd batch cannot throw the network off.
NARROWER_SHARE = 0.35  # Of the steps, which have narrower frames than the site's.
PHASE_DROPOUT = 0.1  # How often a router's phases are taken away, as after a reboot.
GENERATIVE_WEIGHT = 0.05  # Of explaining the CIR, against that of telling places apart.


def meta_learn(
    likelihood: Likelihood, radio_map: RadioMap, tasks: Sequence[Task], steps: int, rng: np.random.Generator
) -> None:
    for task in tasks:
        task.site_parameters.load_state_dict(
            learn(likelihood, task.site_parameters, task.survey, WARM_UP_STEPS).state_dict()
        )
    shared = list(likelihood.parameters())
    outer = torch.optim.Adam(shared, SHARED_RATE, betas=(0.9, 0.99), fused=True)
    inners = [
        torch.optim.Adam(task.site_parameters.parameters(), SITE_RATE, betas=(0.7, 0.99), fused=True) for task in tasks
    ]
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(outer, steps)
    for step in progress(range(steps), "meta-learning the channel"):
        task, inner = tasks[step % len(tasks)], inners[step % len(tasks)]
        outer.zero_grad()
        inner.zero_grad()
        (GENERATIVE_WEIGHT * task.survey.loss(likelihood, task.site_parameters, SURVEY_BATCH)).backward()
        _query_loss(likelihood, radio_map, task, rng).backward(inputs=shared)
        torch.nn.utils.clip_grad_norm_(shared, GREATEST_GRADIENT)
        for each in (inner, outer, schedule):
            each.step()


@torch.no_grad()
def gating_examples(
    likelihood: Likelihood, radio_map: RadioMap, task: Task, rng: np.random.Generator
) -> list[Examples]:
    """The task's runs and then its query sets, as the AGNN would meet them.

    Each fingerprint chooses among the places of its own set, with random cells added if those are few.
    """
    survey, examples = task.survey, []
    for each in (*task.runs, *task.query_sets):
        width, queries, own = each.width, each.queries, each.place
        places = torch.cat([own, torch.randint(len(radio_map.grid), (max(PROBES - len(own), 0),))])
        coherent, noncoherent = (
            likelihood.keys(radio_map.links(width).at(places), task.site_parameters, cores, surveyed=False)
            for cores in (survey.cores, survey.cores.noncoherent())
        )
        # Phases are dropped from single routers, and from all at once.
        kept = (rng.random(queries.power_dbm.shape) > PHASE_DROPOUT) & (rng.random(len(own)) > PHASE_DROPOUT)
        trust = torch.tensor(kept) * queries.has_taps()
        pairs = zip(coherent.against(queries), noncoherent.against(queries), strict=True)
        matches = Matches(*(torch.where(trust[..., None, None] > 0, *pair) for pair in pairs))
        prediction = coherent.prediction(survey.power.at(places))
        examples.append(Examples.of(queries, matches, prediction, trust, width, torch.eye(len(own), len(places))))
    return examples


def _query_loss(likelihood: Likelihood, radio_map: RadioMap, task: Task, rng: np.random.Generator) -> Tensor:
    """Each fingerprint of a batch must be likely at its own place, and likelier there than at the others' places."""
    narrower = len(task.query_sets) > 1 and rng.random() < NARROWER_SHARE
    query_set = task.query_sets[rng.integers(1, len(task.query_sets)) if narrower else 0]
    rows = torch.tensor(rng.choice(len(query_set.place), QUERY_BATCH, replace=False))
    queries, places, present = query_set.queries.at(rows), query_set.place[rows], task.survey.cores.present
    cores = Cores(present, present & torch.tensor(rng.random((len(present), 1)) > PHASE_DROPOUT))
    keys = likelihood.keys(radio_map.links(query_set.width).at(places), task.site_parameters, cores, surveyed=False)
    power = task.survey.power.at(places)
    taps, levels = likelihood.fusion(queries, keys.against(queries), keys.prediction(power))
    contrastive = torch.nn.functional.cross_entropy(taps.sum(0) + levels, torch.arange(QUERY_BATCH))
    taps, levels = likelihood.paired(queries, keys, power)
    return contrastive - GENERATIVE_WEIGHT * (taps.sum(0) + levels).mean()
