"""Benchmarks of faiss-bebr beside its peers. Run `python -m benchmarks --help`."""
