"""From grids of text cells to named columns of numbers."""
