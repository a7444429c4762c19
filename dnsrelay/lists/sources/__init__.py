"""Where tables and lists come from: files, subscriptions, the catalogue and programs."""
