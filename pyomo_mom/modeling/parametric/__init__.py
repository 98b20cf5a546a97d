"""A model's optimum and optimizer as functions of its Params."""
