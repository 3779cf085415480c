package main

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/workload"
	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/review"
)

// once times one run of a long operation on an idle server.
func (l *lab) once(shape workload.Shape, do func(*server, context.Context, workload.Shape) error) func(context.Context) (figures, error) {
	return func(ctx context.Context) (figures, error) {
		s, err := l.serverFor(ctx, shape)
		if err != nil {
			return nil, err
		}
		began := time.Now()
		err = do(s, ctx, shape)
		return figures{timeColumn: milliseconds(time.Since(began)), peakColumn: s.memory("VmHWM")}, err
	}
}

// listReaders reads every page of who may do one thing.
func (s *server) listReaders(ctx context.Context, shape workload.Shape) error {
	const query = `query($system: ID!, $action: String, $resource: String, $after: String) {
		system(id: $system) { access(action: $action, resource: $resource, first: 500, after: $after) { nodes { subject } pageInfo { hasNextPage endCursor } } }
	}`
	variables := client.Variables{"system": workload.SystemID(0), "action": workload.ReviewedAction, "resource": workload.ReviewedResource}
	for listed := 0; ; {
		system, err := client.Field[struct{ Access client.Page[struct{}] }](ctx, s.api, query, variables)
		if err != nil {
			return err
		}
		page := system.Value.Access
		listed += len(page.Nodes)
		variables["after"] = page.PageInfo.EndCursor
		if !page.PageInfo.HasNextPage {
			return wantCount("readers", listed, shape.Readers())
		}
	}
}

func wantCount(what string, got, want int) error {
	if got != want {
		return fmt.Errorf("a wrong answer: %d %s, and not %d", got, what, want)
	}
	return nil
}

// decidingInProcess asks an engine here what listReaders asks the server, on all processors.
func decidingInProcess(shape workload.Shape) func(context.Context) (figures, error) {
	return func(ctx context.Context) (figures, error) {
		owners, err := shape.Owners()
		if err != nil {
			return nil, err
		}
		limits := policies.DefaultLimits()
		limits.Evaluation = time.Minute
		graph, failures := engine.NewGraph(&limits).Load(ctx, owners)
		if len(failures) > 0 {
			return nil, failures[0].Errors[0]
		}
		system := graph.Systems.Get(workload.SystemID(0))
		processors := runtime.GOMAXPROCS(0)
		var allowed atomic.Int64
		var workers sync.WaitGroup
		runtime.GC() // of what loading left
		began := time.Now()
		for first := range processors {
			workers.Go(func() {
				for user := first; user < shape.Users; user += processors {
					request := review.Request{Subject: shape.UserID(0, user), Action: workload.ReviewedAction, Resource: workload.ReviewedResource}
					if graph.Decide(ctx, system, request.Input(nil), began).Allowed() {
						allowed.Add(1)
					}
				}
			})
		}
		workers.Wait()
		return figures{timeColumn: milliseconds(time.Since(began))}, wantCount("readers", int(allowed.Load()), shape.Readers())
	}
}

type sweep struct{ Replayed, NewlyAllowed int }

// sweepWithin previews a change to the system itself, so that every stack is evaluated both ways.
func (s *server) sweepWithin(ctx context.Context, budget time.Duration) (sweep, error) {
	const query = `query($system: ID!, $source: String!, $budget: Float!) {
		previewChanges(changes: [{putModules: {owner: $system, put: [{path: "policy/more.rego", source: $source}]}}], recent: 0, budgetSeconds: $budget) {
			sweep { replayed newlyAllowed }
		}
	}`
	variables := client.Variables{"system": workload.SystemID(0), "source": workload.OpeningRule, "budget": budget.Seconds()}
	preview, err := client.Field[struct{ Sweep sweep }](ctx, s.api, query, variables)
	return preview.Value.Sweep, err
}

func (s *server) sweepAll(ctx context.Context, shape workload.Shape) error {
	swept, err := s.sweepWithin(ctx, time.Hour)
	if err == nil {
		err = wantCount("requests swept", swept.Replayed, shape.Users*shape.Actions*shape.Resources)
	}
	if err != nil {
		return err
	}
	return wantCount("requests newly allowed", swept.NewlyAllowed, shape.Opened())
}

// duringSweep measures live decisions for as long as a sweep runs.
func (l *lab) duringSweep(shape workload.Shape) func(context.Context) (figures, error) {
	return func(ctx context.Context) (figures, error) {
		s, err := l.serverFor(ctx, shape)
		if err != nil {
			return nil, err
		}
		return l.loadDuring(ctx, s, shape, func(ctx context.Context) error {
			_, err := s.sweepWithin(ctx, 2*l.duration)
			return err
		})
	}
}
