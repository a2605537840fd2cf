"""PyTensor's own Python mode, arranged to compile nothing and so to start at once.

Numba and C take a minute or more to compile this package's model. The Python mode hands an
elementwise operation to NumPy only if NumPy has a function with as many arguments, and otherwise
loops over the elements. So a few rewrites put the common ones in terms that NumPy has.
"""

from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor import scalar
from pytensor.compile.mode import Mode
from pytensor.graph import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.vm import VMLinker
from pytensor.tensor.elemwise import Elemwise


@node_rewriter([Elemwise])
def _for_numpy(fgraph: FunctionGraph, node: Any) -> Any:
    operation, inputs, result = node.op.scalar_op, node.inputs, node.outputs[0]
    one = np.ones((), result.dtype)
    if isinstance(operation, scalar.Add | scalar.Mul) and len(inputs) > 2:
        new = reduce(node.op, inputs[1:], inputs[0].astype(result.dtype))
    elif isinstance(operation, scalar.Second):
        new = pt.switch(pt.eq(inputs[0], 0), inputs[1], inputs[1])
    elif isinstance(operation, scalar.Cast) and np.can_cast(inputs[0].dtype, result.dtype):
        new = inputs[0] * one
    elif isinstance(operation, scalar.Softplus):
        new = pt.maximum(inputs[0], 0) + pt.log1p(pt.exp(-abs(inputs[0] * one)))
    else:
        return None
    return [new] if new.dtype == result.dtype else None


NUMPY = Mode(
    VMLinker(use_cloop=False, c_thunks=False, allow_gc=False),
    RewriteDatabaseQuery(["fast_compile", "stabilize", "specialize"]),
).register((in2out(_for_numpy), 48.1))
