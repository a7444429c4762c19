"""Records of queries and answers: the journal, the query log, the counts and the database."""
