"""Scenario generation, reduction and the scenario tree."""
