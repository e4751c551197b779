"""Nodes that learn: scalers, classifiers and regressors."""

from .adaptive_lda import AdaptiveLda
from .bp import BpClassifier, BpRegressor
from .grnn import Grnn
from .knn import Knn
from .lag import Lag
from .lda import Lda
from .naive_bayes import NaiveBayes
from .qda import Qda
from .random_forest import RandomForest
from .ridge import Ridge
from .sklearn_node import Sklearn
from .som import Som
from .svm import Svm
from .svr import Svr
from .torch_node import Torch
from .transforms import Pca, Standardize

__all__ = [
    "AdaptiveLda",
    "BpClassifier",
    "BpRegressor",
    "Grnn",
    "Knn",
    "Lag",
    "Lda",
    "NaiveBayes",
    "Pca",
    "Qda",
    "RandomForest",
    "Ridge",
    "Sklearn",
    "Som",
    "Standardize",
    "Svm",
    "Svr",
    "Torch",
]
