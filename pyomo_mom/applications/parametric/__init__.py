"""The optimum and the optimizer as functions of parameters, a statement's first variables.

After Lasserre, "A 'joint+marginal' approach to parametric polynomial optimization".
"""
