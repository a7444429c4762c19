"""Other products' settings, read into ours."""
