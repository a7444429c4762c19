"""DNS over HTTPS: its requests, the HTTP/2 server and the listener."""
