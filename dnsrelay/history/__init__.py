"""What was asked and answered: the journal, the query log, counts and the database."""
