"""A module for each page of the docs. A part yields its tables and pictures, by name."""
