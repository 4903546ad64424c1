"""The results of Li, Renes and Vontobel, and their reproduction."""
