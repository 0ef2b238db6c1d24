"""Have ONNX Runtime make an output only on request. Left alone, it runs every node, whichever outputs are wanted."""

import numpy as np
from onnx import GraphProto, TensorProto, helper, numpy_helper


def make_on_request(graph: GraphProto, output: str, flag: str) -> None:
    """Move the nodes that only `output` needs into a branch, which the first value of the new input `flag` chooses.

    The output is empty when the branch is not taken.
    """
    needed = {each.name for each in graph.output} - {output}
    always, branch = [], []
    for node in reversed(graph.node):
        if needed.intersection(node.output):
            needed.update(node.input)
            always.append(node)
        else:
            branch.append(node)
    made = helper.make_node("Identity", [f"{output}.made"], [f"{output}.then"])
    for node in branch:
        node.output[:] = [f"{output}.made" if name == output else name for name in node.output]
    empty = helper.make_node("Constant", [], [f"{output}.else"], value=numpy_helper.from_array(np.zeros(0, np.float32)))
    then, otherwise = (
        helper.make_graph(
            nodes,
            nodes[-1].output[0],
            [],
            [helper.make_tensor_value_info(nodes[-1].output[0], TensorProto.FLOAT, None)],
        )
        for nodes in ([*reversed(branch), made], [empty])
    )
    first = helper.make_node("Constant", [], [f"{flag}.index"], value=numpy_helper.from_array(np.array(0)))
    chosen = helper.make_node("Gather", [flag, f"{flag}.index"], [f"{flag}.first"])
    choice = helper.make_node("If", [f"{flag}.first"], [output], then_branch=then, else_branch=otherwise)
    nodes = [*reversed(always), first, chosen, choice]
    del graph.node[:]
    graph.node.extend(nodes)
    graph.input.append(helper.make_tensor_value_info(flag, TensorProto.BOOL, ["batch"]))
