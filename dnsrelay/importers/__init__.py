"""Importing the settings of other products."""
