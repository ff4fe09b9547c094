"""The analytic model: exact long-run figures of a network."""

from .closed_forms import bianchi_prediction
from .model import predict, predict_network
from .prediction import NodePrediction, NoExactModel, Prediction

__all__ = ["NoExactModel", "NodePrediction", "Prediction", "bianchi_prediction", "predict", "predict_network"]
