package server

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// latencyBuckets run from a microsecond to 100 seconds.
var latencyBuckets = []float64{
	1e-6, 2.5e-6, 5e-6, 1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3,
	0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100,
}

// metrics has its own registry, so that a process can hold several servers. Every label
// takes its values from a fixed list, never from a request.
type metrics struct {
	registry *prometheus.Registry
}

func newMetrics() *metrics {
	r := prometheus.NewRegistry()
	r.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	f := promauto.With(r)
	histogram := func(name, help string, labels ...string) {
		f.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: latencyBuckets}, labels)
	}
	counter := func(name, help string, labels ...string) {
		f.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	gauge := func(name, help string) { f.NewGauge(prometheus.GaugeOpts{Name: name, Help: help}) }

	histogram("repel_rpc_duration_seconds", "Time to answer a call; for a stream, its lifetime.", "method", "code")
	histogram("repel_stream_request_duration_seconds", "Time from a streamed request to its last chunk.")
	histogram("repel_point_duration_seconds", "Time to compute one point.", "engine")
	histogram("repel_store_commit_duration_seconds", "Time for the store to commit a group of changes.")
	counter("repel_errors_total", "Failed calls.", "reason")
	counter("repel_points_drawn_total", "Points drawn and stored.", "engine")
	counter("repel_proposals_total", "Proposals examined by the thinning engine.")
	counter("repel_store_changes_total", "Changes stored.")
	counter("repel_store_conflicts_total", "Changes redone because another replica wrote first.")
	counter("repel_store_errors_total", "Failed reads and writes of the store.")
	counter("repel_session_loads_total", "Sessions rebuilt from the store.")
	counter("repel_session_evictions_total", "Sessions dropped from memory to make room.")
	gauge("repel_sessions", "Sessions in memory.")
	gauge("repel_points", "Points held by the sessions in memory.")
	gauge("repel_statistics_bytes", "Memory held by the sessions in memory.")
	gauge("repel_memory_used_bytes", "Memory counted against the budget.")
	gauge("repel_memory_budget_bytes", "The memory budget.")
	gauge("repel_streams", "Open StreamDraws streams.")
	gauge("repel_store_up", "Whether the store answered the last check.")
	return &metrics{registry: r}
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}
