"""One fix by the AGNN with cached references, beside one by the paper's whole graph of 500.

Both run in ONNX Runtime on one thread, with the appendix's sizes and the same sparse attention.
Each figure is CPU time, the best of several rounds that take turns.
"""

import time
from typing import Any

import numpy as np
import torch

from edge.locate.model.file import open_session
from export import to_onnx
from trainer.networks.agnn import Agnn

NODES, FEATURES = 500, 30  # The paper's hall: five routers, three paths each.
ROUNDS, ROUND_S = 15, 0.05
TARGET = 50


class WholeGraph(torch.nn.Module):
    """The paper's step VI: the query joins the survey's nodes, and the whole graph runs again."""

    def __init__(self, network: Agnn, nodes: torch.Tensor) -> None:
        super().__init__()
        self.network, self.nodes = network, nodes

    def forward(self, query: torch.Tensor) -> torch.Tensor:
        references, edges = self.network.link(torch.cat([self.nodes, query]))
        return self.network.last(references.last, references.last, edges)[NODES:]


def seconds_a_fix(session: Any, inputs: dict[str, np.ndarray]) -> float:
    start, fixes = time.process_time(), 0
    while (spent := time.process_time() - start) < ROUND_S:
        for _ in range(10):
            session.run(None, inputs)
        fixes += 10
    return spent / fixes


def main() -> None:
    torch.manual_seed(0)
    network, nodes = Agnn(FEATURES), torch.randn(NODES, FEATURES)
    inputs = {"query": np.random.default_rng(0).standard_normal((1, FEATURES), np.float32)}
    sessions = [
        open_session(to_onnx(module, inputs, ["position"]).SerializeToString())
        for module in (network.deployed(nodes), WholeGraph(network, nodes))
    ]
    rounds = [[seconds_a_fix(session, inputs) for session in sessions] for _ in range(ROUNDS)]
    cached_s, whole_s = map(min, zip(*rounds, strict=True))
    print(
        f"A fix with cached references: {cached_s * 1e6:.0f} µs; by the whole graph of {NODES}: {whole_s * 1e6:.0f} µs"
    )
    print(f"Cached references are {whole_s / cached_s:.0f} times faster (target {TARGET})")


if __name__ == "__main__":
    main()
