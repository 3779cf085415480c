package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/workload"
)

const soakSamples = 200

// runSoak mixes every kind of work on one server, and watches whether it grows.
func (l *lab) runSoak(ctx context.Context, out io.Writer) error {
	shape := workload.Shape{Systems: l.scaled(1000), Stacks: 20, Users: 10}
	s, _, err := l.install(ctx, shape, "--decision-log-max-bytes", "64MiB")
	if err != nil {
		return err
	}
	s.token = l.admin
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	work, ctx := errgroup.WithContext(ctx)
	repeat := func(pause time.Duration, do func(context.Context) error) {
		work.Go(func() error {
			for ctx.Err() == nil {
				if err := do(ctx); err != nil && ctx.Err() == nil {
					return err
				}
				time.Sleep(pause)
			}
			return nil
		})
	}
	mix := []struct {
		traffic     traffic
		connections int
	}{{plain, 6}, {explained, 2}, {batched, 1}}
	for _, part := range mix {
		exchanges, err := part.traffic(ctx, s, shape)
		if err != nil {
			return err
		}
		repeat(0, func(ctx context.Context) error {
			_, err := s.drive(ctx, exchanges, part.connections, 5*time.Second)
			return err
		})
	}
	repeat(0, func(ctx context.Context) error { return s.keepEditing(ctx, shape) })
	repeat(100*time.Millisecond, func(ctx context.Context) error { return s.downloadBundle(ctx, int(s.editions.Load())*31%shape.Systems) })
	repeat(time.Second, s.browse)
	repeat(0, s.subscribeBriefly)

	var heap, goroutines []float64
	rows := [][]string{{"After", "heap MiB", "resident MiB", "goroutines", "decisions", "revisions", string(droppedColumn)}}
	began := time.Now()
	interval := l.soak / soakSamples
	for len(heap) < soakSamples && ctx.Err() == nil {
		due := began.Add(interval * time.Duration(len(heap)+1))
		time.Sleep(time.Until(due))
		metrics, _ := s.get(ctx, "/metrics") // a failure shows as NaN, which is never level
		heap = append(heap, numberAfter("go_memstats_heap_alloc_bytes", metrics)/(1<<20))
		goroutines = append(goroutines, numberAfter("go_goroutines", metrics))
		if tenth := soakSamples / 10; len(heap)%tenth == 0 {
			recent := len(heap) - tenth
			rows = append(rows, []string{
				time.Since(began).Round(time.Second).String(), number(median(heap[recent:])), number(s.memory("VmRSS")), number(median(goroutines[recent:])),
				number(numberAfter("overrule_decision_duration_seconds_count", metrics)), number(numberAfter("overrule_revision", metrics)),
				number(numberAfter("overrule_decision_log_dropped_total", metrics)),
			})
			fmt.Fprintln(l.progress, rows[len(rows)-1])
		}
	}
	interrupted := ctx.Err()
	stop()
	if err := cmp.Or(work.Wait(), interrupted); err != nil {
		timeouts := s.metric(context.WithoutCancel(ctx), `overrule_evaluation_errors_total{code="timeout"}`)
		return fmt.Errorf("%w\n%s evaluations ran past their deadline, as they can on a starved machine", err, number(timeouts))
	}
	_, err = fmt.Fprint(out, markdown(rows))
	return errors.Join(err, levelsOff("the heap", heap), levelsOff("goroutines", goroutines))
}

// levelsOff compares the last third of some samples with the third before it.
func levelsOff(what string, samples []float64) error {
	const tolerance = 1.15
	thirds := slices.Collect(slices.Chunk(samples, (len(samples)+2)/3))
	before := median(thirds[1])
	after := median(thirds[2])
	if after <= before*tolerance {
		return nil
	}
	return fmt.Errorf("%s did not level off: %s, then %s", what, number(before), number(after))
}

// browse asks what a console would.
func (s *server) browse(ctx context.Context) error {
	_, err := client.Data[struct{}](ctx, s.api, `query($rules: String!) {
		systems(first: 50) { nodes { id labels { key value } stacks { nodes { id } } } }
		revisions(first: 10) { nodes { number message } }
		decisions(first: 10, allowed: false) { nodes { id input } }
		previewChanges(recent: 200, changes: [{putModules: {owner: "stack-0", put: [{path: "policy/rules.rego", source: $rules}]}}]) { impact { replayed } } }`,
		client.Variables{"rules": workload.StackRules(0, 0)})
	return err
}

func (s *server) subscribeBriefly(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	return s.api.Subscribe(ctx, `subscription { decisions(system: "system-0") { id allowed } }`, "", nil, (*client.Response).Err)
}
