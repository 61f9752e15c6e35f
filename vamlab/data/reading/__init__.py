"""From files and tables to Events."""
