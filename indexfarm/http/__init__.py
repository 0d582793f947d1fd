"""The HTTP API, for clients and for programs. It is a view of the record, apart from Flower."""
