"""Tables, plots and pages. Everything here takes plain tables and imports no model."""
