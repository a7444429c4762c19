# See docs/container.md.
services:
  dnsrelay:
    build: .
    restart: unless-stopped
    # Behind Docker's own network, clients may all seem to have one address: the bridge's.
    network_mode: host
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    volumes:
      - ./settings:/etc/dnsrelay:ro
      - state:/var/lib/dnsrelay

volumes:
  state:
