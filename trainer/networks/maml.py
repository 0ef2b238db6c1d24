"""Model-agnostic meta-learning (MAML), for any module and loss."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import torch
from torch import Tensor, nn
from torch.func import functional_call

from trainer.progress import progress

MAX_GRADIENT_NORM = 5.0  # Second derivatives spike where an edge is about to vanish.

Forward: TypeAlias = Callable[..., Tensor]
Loss: TypeAlias = Callable[[Forward], Tensor]
"""A scalar loss. It calls its argument as it would call the module."""


class Task(NamedTuple):
    """The inner loop descends `support`; the outer loop descends `query`, at the weights that this gave."""

    support: Loss
    query: Loss


def meta_loss(module: nn.Module, task: Task, inner_rate: float, second_order: bool = True) -> Tensor:
    """The query loss after one gradient step on the support loss (eq. 17), differentiable in the parameters."""
    if not inner_rate:
        return task.query(module)
    weights = {name: weight for name, weight in module.named_parameters() if weight.requires_grad}
    gradients = torch.autograd.grad(
        task.support(module), list(weights.values()), create_graph=second_order, materialize_grads=True
    )
    stepped = {
        name: weight - inner_rate * gradient
        for (name, weight), gradient in zip(weights.items(), gradients, strict=True)
    }
    return task.query(partial(_call_with, module, stepped))


def meta_train(
    module: nn.Module,
    draw_task: Callable[[], Task],
    epochs: int,
    inner_rate: float,
    outer_rate: float,
    second_order: bool = True,
    tasks: int = 1,
) -> None:
    """Move the module's parameters to where one inner step does best (eq. 18), by Adam on some `tasks` an epoch.

    The outer rate falls to zero along a cosine. With an `inner_rate` of zero this is plain training on the queries.
    """
    optimizer = torch.optim.Adam(module.parameters(), outer_rate, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, epochs)
    for _ in progress(range(epochs), "meta-training"):
        optimizer.zero_grad()
        for _ in range(tasks):
            (meta_loss(module, draw_task(), inner_rate, second_order) / tasks).backward()
        nn.utils.clip_grad_norm_(module.parameters(), MAX_GRADIENT_NORM)
        optimizer.step()
        schedule.step()


def _call_with(module: nn.Module, weights: dict[str, Tensor], *inputs: Tensor) -> Tensor:
    return functional_call(module, weights, inputs)
