"""Ways to draw shots and errors beyond sinter's own."""
