"""Logistic regression with verified federated averaging."""
