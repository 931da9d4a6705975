"""What to build: sizes and catalogue choices of least yearly cost, on the dispatch's own models.

Every plant file is read with `section`, so this package imports nothing itself.
"""
