# See docs/container.md.
FROM debian:bookworm-slim AS base
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates libcap2-bin python3 \
    && rm -rf /var/lib/apt/lists/*

# Several dependencies have no wheel for 32-bit ARM. Their compiler stays out of the final image.
FROM base AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ libffi-dev python3-dev python3-venv
COPY . /usr/src/dnsrelay
# RE2 is optional, and is installed only where it has a wheel.
RUN case "$(dpkg --print-architecture)" in amd64 | arm64) extras=re2,redis ;; *) extras=redis ;; esac \
    && python3 -m venv --copies --upgrade-deps /opt/dnsrelay \
    && /opt/dnsrelay/bin/pip install --no-cache-dir "/usr/src/dnsrelay[$extras]"

FROM base
COPY --from=build /opt/dnsrelay /opt/dnsrelay
# With host networking, binding port 53 needs a capability that Docker grants only to root.
# The capability is therefore set on the virtual environment's own copy of Python.
RUN setcap cap_net_bind_service=+ep /opt/dnsrelay/bin/python3 \
    && useradd --system --uid 953 --user-group --home-dir /var/lib/dnsrelay dnsrelay \
    && install -d -o dnsrelay -g dnsrelay -m 700 /var/lib/dnsrelay \
    && install -d /etc/dnsrelay

# XDG_STATE_HOME makes /var/lib/dnsrelay the state folder for the relay and its commands.
ENV PATH=/opt/dnsrelay/bin:/usr/bin:/bin XDG_STATE_HOME=/var/lib
# Unlike --interface flags, this default can be overridden by `interface` in the settings file.
ENV DNSRELAY_DEFAULT_INTERFACES="0.0.0.0 ::"
USER 953
WORKDIR /etc/dnsrelay
VOLUME /var/lib/dnsrelay
EXPOSE 53/udp 53/tcp

# The check asks for a local name, so that an upstream outage does not make the relay unhealthy.
HEALTHCHECK --interval=30s --timeout=10s --start-period=2m \
    CMD ["dnsrelay", "query", "-t", "2", "-r", "1", "--state-dir", "/var/lib/dnsrelay", "localhost"]
ENTRYPOINT ["dnsrelay", "run"]
