"""Reading trials as experiments save them."""
