"""Order books: the tranches and orders as arrays (`book.py`), and as a participant (`order_book.py`)."""
