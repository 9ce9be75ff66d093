"""The papers' pipelines."""
