"""Bundled cases, experiments and batch scripts."""
