"""The analytic model: exact long-run figures of a network."""

from .prediction import NodePrediction, NoExactModel, Prediction

__all__ = ["NoExactModel", "NodePrediction", "Prediction"]
