package main

import (
	"cmp"
	"context"
	"encoding/json"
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

// runSoak mixes every kind of work on one server, beside a team with slow policy. It checks
// every other system's answers, and watches whether the server grows.
func (l *lab) runSoak(ctx context.Context, out io.Writer) error {
	shape := workload.Shape{Systems: l.scaled(1000), Stacks: 20, Users: 10}
	s, _, err := l.install(ctx, shape)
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
	slow, err := s.addSlowTeam(ctx)
	if err != nil {
		return err
	}
	slow.start(repeat)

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
		return fmt.Errorf("%w\n%s", err, s.latestErrors(context.WithoutCancel(ctx)))
	}
	_, err = fmt.Fprint(out, markdown(rows), "\n", slow.report())
	if dropped := s.metric(context.WithoutCancel(ctx), "overrule_decision_log_dropped_total"); dropped != 0 {
		err = errors.Join(err, fmt.Errorf("the log dropped %s entries", number(dropped)))
	}
	return errors.Join(err, levelsOff("the heap", heap), levelsOff("goroutines", goroutines))
}

// latestErrors says why any decision failed, apart from the slow team's. That is what a wrong answer is likeliest to be.
func (s *server) latestErrors(ctx context.Context) string {
	found, err := client.List[struct {
		SystemID string
		Response struct {
			Outcome struct{ Errors json.RawMessage }
		}
	}](ctx, s.api, `query($after: String) { decisions(reason: ERROR, first: 500, after: $after) { nodes { systemId response } pageInfo { hasNextPage endCursor } } }`, client.Variables{}, 2000)
	for _, decision := range found {
		if decision.Value.SystemID != slowSystem {
			return fmt.Sprintf("the log has a decision of %s that failed: %s", decision.Value.SystemID, decision.Value.Response.Outcome.Errors)
		}
	}
	return fmt.Sprintf("the log shows no decision that failed (%v)", err)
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
		client.Variables{"rules": workload.Shape{}.StackRules(0, 0)})
	return err
}

func (s *server) subscribeBriefly(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	return s.api.Subscribe(ctx, `subscription { decisions(system: "system-0") { id allowed } }`, "", nil, (*client.Response).Err)
}
