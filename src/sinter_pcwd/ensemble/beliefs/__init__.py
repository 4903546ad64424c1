"""Message passing in 32 lanes: what each member believes of every part."""
