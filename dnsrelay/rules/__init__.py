"""Tables, lists and the verdicts drawn from them. Nothing here imports a reactor."""
