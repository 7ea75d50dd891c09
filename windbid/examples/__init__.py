"""Runnable example cases on synthetic history."""
