"""The command line.

A command is a module with `add_arguments(parser)` and `run(args)`; the first line of its docstring
is its help. It imports numerical libraries inside `run`, so that `--help` answers at once.
"""
