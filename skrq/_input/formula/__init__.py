"""Formulas: from text and a frame to the columns of a design."""
