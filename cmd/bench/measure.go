package main

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"time"

	"overrule/cmd/internal/workload"
)

// measurement is one row of the report, which each round measures anew.
type measurement struct {
	name    string
	measure func(context.Context) (figures, error)
}

// figures are what one round found, by column.
type figures map[column]float64

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// trial is what is to be measured of one binary, and what has been so far.
type trial struct {
	measurements []*measurement
	targets      []target
	results      map[*measurement][]figures // by round
}

func (l *lab) newTrial() *trial {
	measurements, targets := l.plan()
	return &trial{measurements, targets, map[*measurement][]figures{}}
}

// measureInTurn measures every row, round after round, so that a slow minute of the machine hits both sides of a ratio.
func (l *lab) measureInTurn(ctx context.Context, trials ...*trial) error {
	wanted, err := regexp.Compile(l.only)
	if err != nil {
		return fmt.Errorf("-only: %w", err)
	}
	for round := range l.rounds {
		fmt.Fprintf(l.progress, "round %d of %d\n", round+1, l.rounds)
		for row, m := range trials[0].measurements {
			if !wanted.MatchString(m.name) {
				continue
			}
			for turn := range trials {
				t := trials[(round+turn)%len(trials)] // none is always the first
				if err := t.measure(ctx, t.measurements[row]); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (t *trial) measure(ctx context.Context, m *measurement) error {
	found, err := m.measure(ctx)
	if err != nil {
		return fmt.Errorf("%s: %w", m.name, err)
	}
	t.results[m] = append(t.results[m], found)
	return nil
}

// load is a kind of traffic against a workspace.
type load struct {
	shape       workload.Shape
	traffic     traffic
	decisions   int // in each request, if more than one
	connections int // if not the usual number
	onOPA       bool
	editing     bool
}

func (l *lab) loading(plan load) func(context.Context) (figures, error) {
	var opa *server
	return func(ctx context.Context) (figures, error) {
		s, err := l.serverFor(ctx, plan.shape)
		if err == nil && plan.onOPA && opa == nil {
			opa, err = l.startOPA(ctx, s, workload.SystemID(0))
		}
		if err != nil {
			return nil, err
		}
		return l.measureLoad(ctx, cmp.Or(opa, s), plan)
	}
}

func (l *lab) measureLoad(ctx context.Context, s *server, plan load) (figures, error) {
	exchanges, err := plan.traffic(ctx, s, plan.shape)
	if err != nil {
		return nil, err
	}
	connections := cmp.Or(plan.connections, l.connections)
	if _, err := s.drive(ctx, exchanges, connections, l.duration/3); err != nil {
		return nil, err
	}
	droppedBefore, err := s.dropped(ctx)
	if err != nil {
		return nil, err
	}
	editing, stopEditing := context.WithCancel(ctx)
	edited := make(chan error, 1)
	if plan.editing {
		go func() { edited <- s.keepEditing(editing, plan.shape) }()
	} else {
		edited <- nil
	}
	began := time.Now()
	latencies, err := s.drive(ctx, exchanges, connections, l.duration)
	stopEditing()
	// What the log has yet to write counts as part of the work.
	dropped, logErr := s.dropped(ctx)
	took := time.Since(began)
	if err := cmp.Or(err, logErr, <-edited); err != nil {
		return nil, err
	}
	found := s.loadFigures(latencies, max(1, plan.decisions), took)
	found[droppedColumn] = dropped - droppedBefore
	return found, nil
}

// loadDuring measures plain decisions from the start of some work to its end.
func (l *lab) loadDuring(ctx context.Context, s *server, shape workload.Shape, work func(context.Context) error) (figures, error) {
	exchanges, err := plain(ctx, s, shape)
	if err != nil {
		return nil, err
	}
	worked := make(chan error, 1)
	began := time.Now()
	go func() { worked <- work(ctx) }()
	var latencies []time.Duration
	for len(latencies) == 0 || len(worked) == 0 {
		more, err := s.drive(ctx, exchanges, l.connections, l.duration/4)
		if err != nil {
			return nil, err
		}
		latencies = append(latencies, more...)
	}
	slices.Sort(latencies)
	return s.loadFigures(latencies, 1, time.Since(began)), <-worked
}

// loadFigures takes the sorted latencies of requests that each held some decisions.
func (s *server) loadFigures(latencies []time.Duration, decisions int, took time.Duration) figures {
	return figures{
		rateColumn: float64(len(latencies)*decisions) / took.Seconds(),
		p50Column:  milliseconds(latencies[len(latencies)/2]), p99Column: milliseconds(latencies[len(latencies)*99/100]),
		peakColumn: s.memory("VmHWM"),
	}
}

// timing gives the median of an operation on an idle server.
func (l *lab) timing(shape workload.Shape, do func(*server, context.Context, workload.Shape) (time.Duration, error)) func(context.Context) (figures, error) {
	return func(ctx context.Context) (figures, error) {
		s, err := l.serverFor(ctx, shape)
		if err != nil {
			return nil, err
		}
		times := make([]float64, 21)
		for i := range times {
			took, err := do(s, ctx, shape)
			if err != nil {
				return nil, err
			}
			times[i] = milliseconds(took)
		}
		return figures{timeColumn: median(times)}, nil
	}
}

func (s *server) buildBundle(ctx context.Context, shape workload.Shape) (time.Duration, error) {
	if _, err := s.editStack(ctx, shape); err != nil {
		return 0, err
	}
	began := time.Now()
	err := s.downloadBundle(ctx, int(s.editions.Load())%shape.Systems)
	return time.Since(began), err
}

// installing measures applying a folder, and notes what starting on the result took.
func (l *lab) installing(shape workload.Shape) (applying, starting func(context.Context) (figures, error)) {
	var started figures
	applying = func(ctx context.Context) (figures, error) {
		s, took, err := l.install(ctx, shape)
		if err != nil {
			return nil, err
		}
		defer s.stop()
		started = figures{timeColumn: milliseconds(took.starting), peakColumn: s.memory("VmHWM")}
		return figures{timeColumn: milliseconds(took.applying), peakColumn: took.applyingPeak}, nil
	}
	starting = func(ctx context.Context) (_ figures, err error) {
		if started == nil {
			_, err = applying(ctx)
		}
		defer func() { started = nil }()
		return started, err
	}
	return applying, starting
}

// holdingPolls measures a new server while agents wait on it, and how long an edit takes to reach them all.
func (l *lab) holdingPolls(shape workload.Shape, agents int) func(context.Context) (figures, error) {
	return func(ctx context.Context) (figures, error) {
		s, _, err := l.install(ctx, shape)
		if err != nil {
			return nil, err
		}
		defer s.stop()
		s.token = l.admin
		polls := make([]exchange, shape.Systems)
		for i := range polls {
			polls[i], err = s.poll(ctx, workload.SystemID(i), 300)
			if err != nil {
				return nil, err
			}
			polls[i].status = 200
		}
		answered := make(chan error, agents)
		for i := range agents {
			c, err := s.connect(ctx)
			if err != nil {
				return nil, err
			}
			go func() {
				defer c.Close()
				answered <- c.roundTrip(polls[i%len(polls)])
			}()
		}
		time.Sleep(l.duration / 3)
		began := time.Now()
		if _, err := s.editStack(ctx, shape); err != nil {
			return nil, err
		}
		for range agents {
			if err := <-answered; err != nil {
				return nil, err
			}
		}
		return figures{timeColumn: milliseconds(time.Since(began)), peakColumn: s.memory("VmHWM")}, nil
	}
}
