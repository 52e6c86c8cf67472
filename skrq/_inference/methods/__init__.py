"""The methods of inference, and the table that names them."""
