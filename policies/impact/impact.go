// Package impact works out what a draft of the workspace would do to requests,
// by deciding each of them both ways.
package impact

import (
	"context"
	"iter"
	"runtime"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
)

// Request is one request to decide both ways.
type Request struct {
	System string
	Input  ast.Value
	At     time.Time
	LogID  string     // "" if it was given rather than logged
	Masked [][]string // the paths of the input that the log did not keep
	// Private keeps it out of the samples, which show its input and its result.
	Private bool
}

// Effect is how a decision changes.
type Effect string

// The effects. A change of entitlements counts only where the verdict stays.
const (
	NewlyDenied  Effect = "NEWLY_DENIED"
	NewlyAllowed Effect = "NEWLY_ALLOWED"
	EntzChanged  Effect = "ENTZ_CHANGED"
)

// Counts are how many decisions change in each way.
type Counts struct {
	NewlyDenied, NewlyAllowed, EntzChanged int
}

func (c *Counts) add(effect Effect) {
	switch effect {
	case NewlyDenied:
		c.NewlyDenied++
	case NewlyAllowed:
		c.NewlyAllowed++
	case EntzChanged:
		c.EntzChanged++
	}
}

func (c *Counts) total() int { return c.NewlyDenied + c.NewlyAllowed + c.EntzChanged }

// SystemImpact is the changes in one system.
type SystemImpact struct {
	Counts
	System   string
	Replayed int
}

// SubjectImpact is the changes for one subject of one system.
type SubjectImpact struct {
	Counts
	System, Subject string
}

// RuleImpact is the changes in which one rule starts or stops firing.
type RuleImpact struct {
	Counts
	Owner    string
	Title    *string
	Location *policies.Location
	Starts   bool // it fires in the draft, and is located there; otherwise it fired before
	Changes  bool // it both starts and stops, for one request or for different ones

	stops bool
}

// Sample is one request whose decision changes.
type Sample struct {
	Request
	Effect Effect
}

// Report is what a replay found.
type Report struct {
	Counts
	Replayed int
	Skipped  int  // because deciding them may need a value that the log masked
	Complete bool // the time did not run out
	BySystem []*SystemImpact
	ByRule   []*RuleImpact
	// BySubject leaves out private requests, and those with no text for a subject.
	BySubject []*SubjectImpact
	Samples   []Sample

	replayed map[string]bool // by system
}

// Affected returns the systems that two graphs may decide differently.
func Affected(before, after *engine.Graph) map[string]bool {
	affected := map[string]bool{}
	for _, graph := range []*engine.Graph{before, after} {
		for id := range graph.Systems.Keys() {
			if !affected[id] && !before.Fingerprint(id).Equal(after.Fingerprint(id)) {
				affected[id] = true
			}
		}
	}
	return affected
}

// Replay decides requests in both graphs until they or ctx run out. It uses one
// goroutine and often gives way, so that live decisions keep the other processors.
func Replay(ctx context.Context, before, after *engine.Graph, requests iter.Seq[Request], samples int) *Report {
	t := NewTally(samples)
	for request := range requests {
		if needsMasked(before, request) || needsMasked(after, request) {
			t.report.Skipped++
			continue
		}
		was, is := engine.Compare(ctx, before, after, request.System, request.Input, request.At)
		outcome := OutcomeOf(ctx, was, is)
		if ctx.Err() != nil {
			break // an evaluation that was cut short is no difference
		}
		t.AddDecided(request.System, 1)
		t.AddChange(request, outcome)
		if t.report.Replayed%32 == 0 {
			runtime.Gosched()
		}
	}
	return t.Finish(ctx.Err() == nil)
}

func needsMasked(graph *engine.Graph, request Request) bool {
	system := graph.Systems.Get(request.System)
	return system != nil && graph.Reads(system, request.Masked)
}

// Outcome is how one request's decision changes. Its Effect is "" if it does not.
type Outcome struct {
	Effect   Effect
	culprits []engine.Culprit
}

// OutcomeOf takes the two decisions of engine.Compare.
func OutcomeOf(ctx context.Context, was, is *engine.Decision) Outcome {
	effect := effectOf(was, is)
	if effect == "" {
		return Outcome{}
	}
	return Outcome{effect, engine.Culprits(ctx, was, is)}
}

func effectOf(was, is *engine.Decision) Effect {
	switch {
	case was.Allowed() && !is.Allowed():
		return NewlyDenied
	case !was.Allowed() && is.Allowed():
		return NewlyAllowed
	case !slices.EqualFunc(was.Entz(), is.Entz(), func(a, b ast.Value) bool { return a.Compare(b) == 0 }):
		return EntzChanged
	}
	return ""
}
