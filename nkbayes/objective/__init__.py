"""From a model and data to the likelihood's terms, the moments' gaps and their gradients.

The layers above reach all of that through an `Evaluator`. Users' `Objective` is its labelled face.
"""
