"""How Europe's exchanges clear a book: the search for the orders, and the rules that settle ties."""
