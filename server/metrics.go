package server

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"google.golang.org/grpc/codes"

	"github.com/repel-dpp/repel/internal/enum"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/session"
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

	rpcs                            *prometheus.HistogramVec
	errors                          *prometheus.CounterVec
	streamRequests, commits, fits   prometheus.Histogram
	pointTimes                      map[sampler.Engine]prometheus.Observer
	points                          map[sampler.Engine]prometheus.Counter
	proposals, changes, expired     prometheus.Counter
	streams, storeUp, budgetedBytes prometheus.Gauge
}

func newMetrics() *metrics {
	m := &metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	f := promauto.With(m.registry)
	latency := func(name, help string) prometheus.HistogramOpts {
		return prometheus.HistogramOpts{Name: name, Help: help, Buckets: latencyBuckets}
	}
	type counter = prometheus.CounterOpts
	type gauge = prometheus.GaugeOpts

	m.rpcs = f.NewHistogramVec(latency("repel_rpc_duration_seconds", "Time to answer a call; for a stream, its lifetime."), []string{"method", "code"})
	m.streamRequests = f.NewHistogram(latency("repel_stream_request_duration_seconds", "Time from a streamed request to its last chunk."))
	m.commits = f.NewHistogram(latency("repel_store_commit_duration_seconds", "Time for the store to commit a group of changes."))
	m.fits = f.NewHistogram(latency("repel_fit_duration_seconds", "Time to fit a surrogate to a session's results."))
	pointTimes := f.NewHistogramVec(latency("repel_point_duration_seconds", "Time to compute one point."), []string{"engine"})
	points := f.NewCounterVec(counter{Name: "repel_points_drawn_total", Help: "Points drawn and stored."}, []string{"engine"})
	m.errors = f.NewCounterVec(counter{Name: "repel_errors_total", Help: "Failed calls."}, []string{"reason"})
	m.proposals = f.NewCounter(counter{Name: "repel_proposals_total", Help: "Proposals examined by the thinning engine."})
	m.changes = f.NewCounter(counter{Name: "repel_store_changes_total", Help: "Changes stored."})
	m.expired = f.NewCounter(counter{Name: "repel_sessions_expired_total", Help: "Sessions deleted because nobody used them."})
	m.streams = f.NewGauge(gauge{Name: "repel_streams", Help: "Open StreamDraws streams."})
	m.storeUp = f.NewGauge(gauge{Name: "repel_store_up", Help: "Whether the store answered the last check."})
	m.budgetedBytes = f.NewGauge(gauge{Name: "repel_memory_budget_bytes", Help: "The memory budget."})

	// A series that starts at zero shows its first increase.
	m.pointTimes, m.points = map[sampler.Engine]prometheus.Observer{}, map[sampler.Engine]prometheus.Counter{}
	for _, e := range enum.Values[sampler.Engine]()[sampler.Auto+1:] {
		m.pointTimes[e], m.points[e] = pointTimes.WithLabelValues(e.String()), points.WithLabelValues(e.String())
	}
	for method := range serviceMethods() {
		m.rpcs.WithLabelValues(string(method.Name()), codes.OK.String())
	}
	m.rpcs.WithLabelValues("RenderPage", codes.OK.String())
	for number := range repelv1.ErrorReason_name {
		if number != 0 {
			m.errors.WithLabelValues(reasonName(repelv1.ErrorReason(number)))
		}
	}
	m.errors.WithLabelValues(reasonCancelled)
	m.errors.WithLabelValues(reasonDeadline)
	return m
}

// watch exports the figures of sessions and their store.
func (m *metrics) watch(sessions *session.Manager, store journal.Store) {
	f := promauto.With(m.registry)
	gauge := func(name, help string, pick func(session.Stats) int64) {
		f.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(pick(sessions.Stats())) })
	}
	counter := func(name, help string, pick func(session.Stats) int64) {
		f.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(pick(sessions.Stats())) })
	}
	gauge("repel_cached_sessions", "Sessions in memory.", func(s session.Stats) int64 { return s.Sessions })
	gauge("repel_cached_points", "Points held by the sessions in memory.", func(s session.Stats) int64 { return s.Points })
	gauge("repel_statistics_bytes", "Memory held by the sessions in memory.", func(s session.Stats) int64 { return s.SessionBytes })
	gauge("repel_memory_used_bytes", "Memory counted against the budget.", func(s session.Stats) int64 { return s.UsedBytes })
	counter("repel_session_loads_total", "Sessions rebuilt from the store.", func(s session.Stats) int64 { return s.Loads })
	counter("repel_session_evictions_total", "Sessions dropped from memory to make room.", func(s session.Stats) int64 { return s.Evictions })
	counter("repel_store_conflicts_total", "Changes redone because another replica wrote first.", func(s session.Stats) int64 { return s.Conflicts })
	counter("repel_store_errors_total", "Failed reads and writes of the store.", func(s session.Stats) int64 { return s.StoreErrors })
	counter("repel_store_full_total", "Writes that failed because the store's disk was full.", func(session.Stats) int64 { return store.NoRoom() })
}

func (m *metrics) stepped(step sampler.Step) {
	m.pointTimes[step.Engine].Observe(step.Elapsed.Seconds())
	if step.Engine == sampler.Thinning {
		m.proposals.Add(float64(step.Proposals))
	}
}

func (m *metrics) fitted(elapsed time.Duration) { m.fits.Observe(elapsed.Seconds()) }

func (m *metrics) drawn(points []sampler.Point) {
	for _, p := range points {
		m.points[p.Engine].Inc()
	}
}

func (m *metrics) committed(changes int, elapsed time.Duration) {
	m.changes.Add(float64(changes))
	m.commits.Observe(elapsed.Seconds())
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}
