"""Each result's figures and tables. Pages and the terminal read these, and `results` adds the files."""
