"""A PyTensor mode that runs a graph as straight-line NumPy code, and so starts at once.

Numba and C take a minute or more to compile this package's model, and PyTensor's own Python mode
is far too slow to sample with. This mode lies between. Operations that it does not
know, such as some that users add, run through their own `perform`. Unlike the other modes, it
does not refuse to broadcast an axis whose length of 1 was not declared.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
from pytensor import scalar
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.basic import JITLinker
from pytensor.tensor.blas import Dot22
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Max, Sum
from pytensor.tensor.shape import Reshape, Shape, SpecifyShape

_INFIX = {scalar.Add: " + ", scalar.Sub: " - ", scalar.Mul: " * ", scalar.TrueDiv: " / "}


class _NumpyLinker(JITLinker):
    def fgraph_convert(self, fgraph: FunctionGraph, *args: Any, **kwargs: Any) -> Callable:
        """The graph as a function. Its source holds only names made here, never a user's text."""
        variables = [*fgraph.variables, *fgraph.inputs, *fgraph.outputs]
        names = {variable: f"v{number}" for number, variable in enumerate(variables)}
        scope: dict[str, Any] = {"np": np, "special": scipy.special}
        scope |= {name: v.data for v, name in names.items() if isinstance(v, Constant)}
        lines, fixed = [], set(scope)
        for number, node in enumerate(fgraph.toposort()):
            inputs = [names[variable] for variable in node.inputs]
            outputs = [names.get(variable, "_") for variable in node.outputs]
            if source := _source(node, inputs):
                line = f"{outputs[0]} = {source}"
            else:
                nested = isinstance(node.op, OpFromGraph)  # whose `perform` would compile C
                perform = self.fgraph_convert(node.op.fgraph) if nested else _performer(node)
                scope[f"perform{number}"] = perform
                line = f"{', '.join(outputs)}, = perform{number}({', '.join(inputs)})"
            if fixed.issuperset(inputs) or _known_shape(node):  # the same at every call
                exec(line, scope)
                fixed.update(outputs)
            else:
                lines.append(line)
        lines.append(f"return [{', '.join(f'np.array({names[v]})' for v in fgraph.outputs)}]")
        arguments = ", ".join(names[variable] for variable in fgraph.inputs)
        exec("\n    ".join([f"def run({arguments}):", *lines]), scope)
        return scope["run"]

    def jit_compile(self, fn: Callable) -> Callable:
        return np.errstate(all="ignore")(fn)  # a diverging path may overflow; NUTS rejects it

    def create_thunk_inputs(self, storage_map: dict) -> list:
        assert self.fgraph is not None
        return [storage_map[variable] for variable in self.fgraph.inputs]


def _known_shape(node: Apply) -> bool:
    return isinstance(node.op, Shape) and None not in node.inputs[0].type.shape


def _source(node: Apply, inputs: list[str]) -> str | None:
    """The node as a NumPy expression, if its operation is a common one."""
    op, first = node.op, inputs[0] if inputs else ""
    if isinstance(op, Elemwise):
        return _elementwise(node, inputs)
    if _known_shape(node):
        return f"np.array({[int(length) for length in node.inputs[0].type.shape]}, 'int64')"
    if isinstance(op, SpecifyShape):
        return first
    if isinstance(op, DimShuffle):
        if (order := [*op.shuffle, *op.drop]) != sorted(order):
            first += f".transpose({[int(axis) for axis in order]})"
        kept = ["None," if axis == "x" else ":," for axis in op.new_order]
        return f"{first}[{''.join(kept)}{'0,' * len(op.drop)}]" if kept or op.drop else first
    if isinstance(op, Reshape):
        return f"{first}.reshape({inputs[1]})"
    if isinstance(op, Dot | Dot22):
        return " @ ".join(inputs)
    if (
        isinstance(op, Sum | Max)
        and node.inputs[0].type.dtype == node.outputs[0].type.dtype == "float64"
    ):
        return f"np.{'add' if isinstance(op, Sum) else 'maximum'}.reduce({first}, {op.axis})"
    return None


def _elementwise(node: Apply, inputs: list[str]) -> str | None:
    op, result = node.op.scalar_op, node.outputs[0].type.dtype
    if isinstance(op, scalar.Cast):
        return f"{inputs[0]}.astype('{result}')"
    if isinstance(op, scalar.Switch):
        return f"np.where({', '.join(inputs)}).astype('{result}', copy=False)"
    if result != "bool":  # NumPy would take the root of an int8 in half precision
        inputs = [
            name if variable.type.dtype == result else f"{name}.astype('{result}')"
            for name, variable in zip(inputs, node.inputs, strict=True)
        ]
    if type(op) in _INFIX:
        return _INFIX[type(op)].join(inputs)
    if isinstance(op, scalar.Identity):
        return inputs[0]
    if isinstance(op, scalar.Second):
        return f"np.zeros({inputs[0]}.shape, '{result}') + {inputs[1]}"
    if isinstance(op, scalar.Softplus):
        return f"np.logaddexp(0, {inputs[0]})"
    name, count, _ = getattr(op, "nfunc_spec", None) or ("", 0, 0)
    if count != len(inputs):
        return None
    function = name.removeprefix("scipy.") if name.startswith("scipy.special.") else f"np.{name}"
    return f"{function}({', '.join(inputs)})"


def _performer(node: Apply) -> Callable:
    def perform(*inputs: Any) -> list:
        storage: list[list] = [[None] for _ in node.outputs]
        arrays = [np.asarray(value) if isinstance(value, np.generic) else value for value in inputs]
        node.op.perform(node, arrays, storage)
        return [cell[0] for cell in storage]

    return perform


NUMPY = Mode(_NumpyLinker(), RewriteDatabaseQuery(include=["merge"]))
