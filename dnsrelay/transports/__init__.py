"""The ways to an upstream, and the choice between upstreams."""
