"""Message passing in 32 lanes: what each BP run believes of every component."""
