"""Load a model file, build its model, solve it and check the answer."""
