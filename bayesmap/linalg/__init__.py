"""Sparse Cholesky factors with a fixed pattern, callable from Python and from compiled code.

No library with wheels offers half solves and refactorisation inside a Numba loop, so they are here.
"""
