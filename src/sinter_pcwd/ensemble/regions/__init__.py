"""A large model in regions, so that a doubt costs the same in a circuit of any width or depth."""
