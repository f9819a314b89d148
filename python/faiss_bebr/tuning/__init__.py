"""Choosing, measuring and building an index for some vectors. Not part of the public API.

Each module uses only those after it: arrays, builder, query_gain, sweep, measure, recipe, recall,
settings, factories, rows.
"""
