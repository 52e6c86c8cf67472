"""The simplex on dense columns, with Portnoy and Koenker's (1997) preprocessing."""
