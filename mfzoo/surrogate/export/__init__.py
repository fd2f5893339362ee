"""A fitted model as a plain module, recorded from the very code that predicts.

`recorder.py` notes the tensor operations of a prediction, and `operations.py` replaces those that other
runtimes lack. `graph.py` frees them of the number of rows, and `module.py` checks the result against the
model.
"""
