"""Partition models for areas and for points, with their sampler."""
