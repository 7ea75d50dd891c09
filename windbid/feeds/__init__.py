"""Data from the publishers' services, kept in plain files that a case reads like any other."""
