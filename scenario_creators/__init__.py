"""mpi-sppy modules: one for each paper, and `portfolio` for any case."""
