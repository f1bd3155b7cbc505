"""Anderson mixing of any iteration `x -> x + f(x)`, leaf by leaf."""
