"""Accuracy on known truths and on real recordings."""
