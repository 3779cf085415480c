package server

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/eval"
	"overrule/policies/workspace"
)

// metrics have no label whose values come from users, so none can grow or leak.
type metrics struct {
	registry  *prometheus.Registry
	decisions map[policies.Reason]prometheus.Counter
	latency   prometheus.Histogram
	errors    *prometheus.CounterVec
	refusals  *prometheus.CounterVec

	slowReaders, foreignEvents prometheus.Counter
}

func newMetrics() *metrics {
	m := &metrics{registry: prometheus.NewRegistry(), decisions: map[policies.Reason]prometheus.Counter{}}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(m.registry)
	decisions := add.NewCounterVec(prometheus.CounterOpts{Name: "overrule_decisions_total", Help: "Live decisions, by verdict and reason."}, []string{"verdict", "reason"})
	for _, reason := range policies.Reasons {
		verdict := "denied"
		if reason == policies.AllowedByRule {
			verdict = "allowed"
		}
		m.decisions[reason] = decisions.WithLabelValues(verdict, strings.ToLower(string(reason)))
	}
	m.latency = add.NewHistogram(prometheus.HistogramOpts{
		Name: "overrule_decision_duration_seconds", Help: "Time taken to evaluate a live decision.",
		Buckets: prometheus.ExponentialBuckets(25e-6, 3, 11),
	})
	m.errors = add.NewCounterVec(prometheus.CounterOpts{Name: "overrule_evaluation_errors_total", Help: "Rules that failed in live decisions, by code."}, []string{"code"})
	for _, code := range []string{eval.TimeoutCode, eval.EvaluationErrorCode, eval.BadDecisionCode, eval.BrokenPolicyCode} {
		m.errors.WithLabelValues(strings.ToLower(code))
	}
	m.refusals = add.NewCounterVec(prometheus.CounterOpts{Name: "overrule_refused_requests_total", Help: "Requests that were not served, by HTTP status."}, []string{"status"})
	m.slowReaders = add.NewCounter(prometheus.CounterOpts{Name: "overrule_slow_readers_dropped_total", Help: "Subscriptions ended because their reader fell behind."})
	m.foreignEvents = add.NewCounter(prometheus.CounterOpts{Name: "overrule_foreign_events_total", Help: "Uploaded events that were not of a system's decision, and were passed over."})
	return m
}

func (m *metrics) watchSlots(kind string, pool *slots) {
	options := prometheus.GaugeOpts{
		Name:        "overrule_in_flight",
		Help:        "Requests and streams that have been admitted and have not ended.",
		ConstLabels: prometheus.Labels{"kind": kind},
	}
	promauto.With(m.registry).NewGaugeFunc(options, func() float64 { return float64(len(pool.places)) })
}

func (m *metrics) watch(w *workspace.Workspace) {
	add := promauto.With(m.registry)
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "overrule_revision", Help: "The revision that is being served."},
		func() float64 { return float64(w.Revision()) })
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "overrule_staleness_seconds", Help: "Time since a shared store last confirmed that revision."},
		func() float64 { return w.Health().Staleness.Seconds() })
	add.NewCounterFunc(prometheus.CounterOpts{Name: "overrule_store_rewinds_total", Help: "Times that the store was found to have lost committed revisions."},
		func() float64 { return float64(w.Health().Rewinds) })
	add.NewGaugeFunc(prometheus.GaugeOpts{Name: "overrule_unsure_systems", Help: "Systems that a stack applies to only because its selector ran out of time."},
		func() float64 { return float64(w.Health().UnsureSystems) })
	if w.Log == nil {
		return
	}
	add.NewCounterFunc(prometheus.CounterOpts{Name: "overrule_decision_log_written_total", Help: "Decisions written to the log."},
		func() float64 { return float64(w.Log.Written()) })
	add.NewCounterFunc(prometheus.CounterOpts{Name: "overrule_decision_log_dropped_total", Help: "Decisions that the log had to drop."},
		func() float64 { return float64(w.Log.Dropped()) })
}

// watchSources labels its series with the names that the operator has given.
func (m *metrics) watchSources(sources workspace.Sources) {
	add := promauto.With(m.registry)
	started := time.Now()
	for i, source := range sources.States() {
		report := func() workspace.SourceReport { return sources.States()[i].SourceReport }
		labels := prometheus.Labels{"source": source.Name}
		add.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "overrule_source_seconds_since_success", ConstLabels: labels,
			Help: "Time since a source was last found to be in step, or since the server started if it never was.",
		}, func() float64 { return time.Since(*cmp.Or(report().LastSuccessAt, &started)).Seconds() })
		add.NewCounterFunc(prometheus.CounterOpts{Name: "overrule_source_failures_total", Help: "Attempts of a source that failed or were held, on any server.", ConstLabels: labels},
			func() float64 { return float64(report().AllFailures) })
		for _, status := range []workspace.SourceStatus{workspace.Pending, workspace.Current, workspace.Failing, workspace.Held} {
			labels := prometheus.Labels{"source": source.Name, "status": strings.ToLower(string(status))}
			add.NewGaugeFunc(prometheus.GaugeOpts{Name: "overrule_source_status", Help: "1 for the status that a source has, and 0 for the others.", ConstLabels: labels}, func() float64 {
				if report().Status == status {
					return 1
				}
				return 0
			})
		}
	}
}

func (m *metrics) observe(decision *engine.Decision, took time.Duration) {
	m.decisions[decision.Reason].Inc()
	m.latency.Observe(took.Seconds())
	for i := range decision.Layers {
		for _, problem := range decision.Layers[i].Problems {
			m.errors.WithLabelValues(strings.ToLower(problem.Code)).Inc()
		}
	}
}

func (m *metrics) refused(status int) { m.refusals.WithLabelValues(strconv.Itoa(status)).Inc() }

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}
