"""Metrics for Prometheus. They need no token, so they contain no query names or clients."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from dnsrelay.history.counts import LATENCY_BOUNDS
from dnsrelay.problems import ProblemKind
from dnsrelay.web.context import ApiContext, Document
from dnsrelay.web.lists import statuses

Family = type[CounterMetricFamily] | type[GaugeMetricFamily]


def _family(
    kind: Family, name: str, help_text: str, label: str, samples: Iterable[tuple[str, float | None]]
) -> Metric:
    family = kind(f"dnsrelay_{name}", help_text, labels=[label])
    for key, value in dict(samples).items():
        if value is not None:
            family.add_metric([key], value)
    return family


class Metrics(Collector):
    def __init__(self, context: ApiContext) -> None:
        self._context = context
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def render(self) -> Document:
        self._context.relay.journal.flush()
        return Document("text/plain; version=0.0.4; charset=utf-8", generate_latest(self._registry))

    def collect(self) -> Iterator[Metric]:
        yield from self._answers()
        yield from self._upstreams()
        yield from self._lists()
        found = Counter(problem.kind for problem in self._context.relay.problems())
        problems = [(kind.value, found[kind]) for kind in ProblemKind]
        yield _family(GaugeMetricFamily, "problems", "Current problems.", "kind", problems)

    def _answers(self) -> Iterator[Metric]:
        counts, store = self._context.history.counts, self._context.relay.cache.store
        outcomes = [(outcome.value, count) for outcome, count in counts.outcomes.items()]
        yield _family(CounterMetricFamily, "queries", "Queries answered.", "outcome", outcomes)
        if self._context.relay.settings.dnssec:
            results = [(result.value, count) for result, count in counts.security.items()]
            yield _family(CounterMetricFamily, "dnssec", "Answers validated.", "result", results)
        bounds = [*map(str, LATENCY_BOUNDS), "+Inf"]
        buckets = list(zip(bounds, itertools.accumulate(counts.latencies), strict=True))
        yield HistogramMetricFamily(
            "dnsrelay_query_duration_seconds", "Time to answer.", buckets, counts.seconds
        )
        yield GaugeMetricFamily("dnsrelay_cache_entries", "Cached answers.", len(store.entries))
        yield GaugeMetricFamily("dnsrelay_cache_bytes", "Size of the cached answers.", store.bytes)
        dropped = self._context.history.writer.dropped
        yield CounterMetricFamily("dnsrelay_history_dropped", "Queries not recorded.", dropped)
        if redis := self._context.redis:
            yield GaugeMetricFamily(
                "dnsrelay_redis_up", "1 if Redis is reachable.", redis.connected
            )

    def _upstreams(self) -> Iterator[Metric]:
        upstreams = [
            (upstream.metric_label, upstream) for upstream in self._context.relay.upstreams.all()
        ]
        up = [(label, not upstream.down) for label, upstream in upstreams]
        help_text = (
            "0 if the upstream is known to be down, otherwise 1. "
            "dnsrelay_upstream_state shows whether it is untested."
        )
        yield _family(GaugeMetricFamily, "upstream_up", help_text, "upstream", up)
        states = GaugeMetricFamily(
            "dnsrelay_upstream_state",
            "1 for the upstream's current state.",
            labels=["upstream", "state"],
        )
        for label, upstream in upstreams:
            for state in ("up", "down", "untested"):
                states.add_metric([label, state], upstream.state == state)
        yield states
        in_use = self._context.relay.upstreams.fallback_in_use()
        yield GaugeMetricFamily(
            "dnsrelay_fallback_in_use", "1 while the fallback is in use.", in_use
        )
        for kind, name, field, help_text in [
            (GaugeMetricFamily, "round_trip_seconds", "round_trip", "Smoothed round-trip time."),
            (CounterMetricFamily, "answers", "answers", "Good answers."),
            (CounterMetricFamily, "failures", "failures", "Failed queries."),
        ]:
            samples = [(label, getattr(upstream, field)) for label, upstream in upstreams]
            yield _family(kind, f"upstream_{name}", help_text, "upstream", samples)

    def _lists(self) -> Iterator[Metric]:
        entries = statuses(self._context)
        for kind, name, field, help_text in [
            (GaugeMetricFamily, "rules", "rules", "Rules loaded."),
            (
                GaugeMetricFamily,
                "age_seconds",
                "age",
                "Time since the list was written or fetched.",
            ),
            (CounterMetricFamily, "hits", "hits", "Queries that the list blocked."),
        ]:
            samples = [(entry["name"], entry[field]) for entry in entries]
            yield _family(kind, f"list_{name}", help_text, "list", samples)
