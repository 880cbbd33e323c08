"""Departments: units of a given area whose shapes are chosen with their places."""
