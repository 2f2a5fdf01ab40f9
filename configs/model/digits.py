"""The cross-validated accuracy of a support vector machine on scikit-learn's digits."""

from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC

IMAGES, DIGITS = load_digits(return_X_y=True)


def score(x):
    """x holds only the variables that are on, so it can go to SVC as it is."""
    accuracies = cross_val_score(SVC(**x), IMAGES / 16, DIGITS, cv=3)
    return {"accuracy": accuracies.mean(), "worst_fold": accuracies.min()}
