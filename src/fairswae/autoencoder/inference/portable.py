"""Letting an exported program run on any device. Tracing writes the CPU into it wherever a tensor is made."""

import torch
from torch.export import ExportedProgram
from torch.fx import Node

aten = torch.ops.aten


def untie_from_cpu(program: ExportedProgram) -> None:
    """Send each tensor that the graph makes on the CPU to the device of the program's first input, in place.

    Args:
        program: Its inputs are tensors.
    """
    graph = program.graph
    signature = program.graph_signature
    placeholders = graph.find_nodes(op="placeholder")
    given = next(node for node in placeholders if node.name in signature.user_inputs)
    for node in list(graph.nodes):
        if "_assert_tensor_metadata" in str(node.target):  # it insists on the device that was traced
            graph.erase_node(node)
        elif node.target in (aten.to.device, aten.to.dtype_layout):  # its input is on the right device by now
            node.target = aten.to.dtype
            node.args = (node.args[0], node.meta["val"].dtype)
            node.kwargs = {}
        elif node.name in signature.inputs_to_lifted_tensor_constants:  # `Module.to` leaves these behind
            _follow(node, given, after=placeholders[-1])
        elif any(isinstance(argument, torch.device) for argument in (*node.args, *node.kwargs.values())):
            _follow(node, given, after=node)
    program.graph_module.recompile()


def _follow(node: Node, given: Node, after: Node) -> None:
    """Give the users of `node` its value on the device of `given`."""
    graph = node.graph
    value = node.meta["val"]
    with graph.inserting_after(after):
        like = graph.call_function(aten.new_empty.default, (given, [0]), {"dtype": value.dtype})
    with graph.inserting_after(like):
        moved = graph.call_function(aten.type_as.default, (node, like))
    like.meta["val"] = value.new_empty(0)
    moved.meta["val"] = value
    node.replace_all_uses_with(moved, lambda user: user is not moved)
