"""Prometheus metrics: this process's requests, and the database's queue."""

from collections.abc import Iterator

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from cohortcast.server.api.context import Store
from cohortcast.server.store.database import Database
from cohortcast.server.workflows import runs

router = APIRouter(tags=["Health"])

SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        labels = ("method", "route", "status")
        self._requests = Histogram(
            "cohortcast_request_seconds", "Time to answer.", labels, buckets=SECONDS, registry=self.registry
        )

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).observe(seconds)


class Queue(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[Metric]:
        counts, waited = runs.queue_state(self._database)
        by_status = GaugeMetricFamily("cohortcast_runs", "Stored runs and backtests.", labels=("kind", "status"))
        for labels, count in counts.items():
            by_status.add_metric(labels, count)
        yield by_status
        yield GaugeMetricFamily(
            "cohortcast_oldest_queued_seconds", "How long the oldest queued run has waited.", waited
        )


@router.get(
    "/metrics",
    summary="Give metrics to Prometheus",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def metrics(database: Store, request: Request) -> Response:
    content = generate_latest(request.app.state.metrics.registry) + generate_latest(Queue(database))
    return Response(content, media_type=CONTENT_TYPE_LATEST)
