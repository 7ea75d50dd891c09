"""The case schema, the Pyomo model and the audit."""
