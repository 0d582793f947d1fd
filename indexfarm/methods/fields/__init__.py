"""Users' own fields: the columns of the terms and the attributes, and the rules and caps on them."""
