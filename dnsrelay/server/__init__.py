"""The listeners that receive clients' queries, and the code that sends the replies."""
