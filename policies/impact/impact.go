// Package impact works out what a draft of the workspace would do to requests,
// by deciding each of them both ways.
package impact

import (
	"cmp"
	"context"
	"iter"
	"maps"
	"runtime"
	"slices"
	"strings"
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

// RuleImpact is the changes in which one rule starts or stops firing.
type RuleImpact struct {
	Counts
	Owner    string
	Title    *string
	Location *policies.Location
	Starts   bool // it fires in the draft, and is located there; otherwise it fired before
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
	Samples  []Sample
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

type ruleKey struct {
	place  policies.Location
	owner  string
	starts bool
}

type tally struct {
	Report
	keep    int // how many samples
	systems map[string]*SystemImpact
	rules   map[ruleKey]*RuleImpact
	samples map[Effect][]Sample
}

// Replay decides requests in both graphs until they or ctx run out. It uses one
// goroutine and often gives way, so that live decisions keep the other processors.
func Replay(ctx context.Context, before, after *engine.Graph, requests iter.Seq[Request], samples int) *Report {
	t := &tally{keep: samples, systems: map[string]*SystemImpact{}, rules: map[ruleKey]*RuleImpact{}, samples: map[Effect][]Sample{}}
	for request := range requests {
		if needsMasked(before, request) || needsMasked(after, request) {
			t.Skipped++
			continue
		}
		was, is := engine.Compare(ctx, before, after, request.System, request.Input, request.At)
		effect := effectOf(was, is)
		var culprits []engine.Culprit
		if effect != "" {
			culprits = engine.Culprits(ctx, was, is)
		}
		if ctx.Err() != nil {
			break // an evaluation that was cut short is no difference
		}
		t.count(request, effect, culprits)
		if t.Replayed%32 == 0 {
			runtime.Gosched()
		}
	}
	t.Complete = ctx.Err() == nil
	return t.finish()
}

func needsMasked(graph *engine.Graph, request Request) bool {
	system := graph.Systems.Get(request.System)
	return system != nil && graph.Reads(system, request.Masked)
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

func (t *tally) count(request Request, effect Effect, culprits []engine.Culprit) {
	system := t.systems[request.System]
	if system == nil {
		system = &SystemImpact{System: strings.Clone(request.System)}
		t.systems[system.System] = system
	}
	t.Replayed++
	system.Replayed++
	if effect == "" {
		return
	}
	t.add(effect)
	system.add(effect)
	for _, culprit := range culprits {
		key := ruleKey{*cmp.Or(culprit.Location, &policies.Location{}), culprit.Owner.ID, culprit.Added}
		if t.rules[key] == nil {
			t.rules[key] = &RuleImpact{Owner: key.owner, Location: culprit.Location, Starts: culprit.Added}
			if culprit.Title != "" {
				t.rules[key].Title = &culprit.Title
			}
		}
		t.rules[key].add(effect)
	}
	if len(t.samples[effect]) < t.keep && !request.Private {
		t.samples[effect] = append(t.samples[effect], Sample{request, effect})
	}
}

// finish puts the largest changes first, and takes samples from each effect in turn.
func (t *tally) finish() *Report {
	t.BySystem = slices.DeleteFunc(slices.Collect(maps.Values(t.systems)), func(s *SystemImpact) bool { return s.total() == 0 })
	slices.SortFunc(t.BySystem, func(a, b *SystemImpact) int { return cmp.Or(b.total()-a.total(), strings.Compare(a.System, b.System)) })
	keys := slices.SortedFunc(maps.Keys(t.rules), func(a, b ruleKey) int {
		return cmp.Or(t.rules[b].total()-t.rules[a].total(), strings.Compare(a.place.File, b.place.File), a.place.Line-b.place.Line)
	})
	for _, key := range keys {
		t.ByRule = append(t.ByRule, t.rules[key])
	}
	for i := range t.keep {
		for _, effect := range []Effect{NewlyDenied, NewlyAllowed, EntzChanged} {
			if i < len(t.samples[effect]) && len(t.Samples) < t.keep {
				t.Samples = append(t.Samples, t.samples[effect][i])
			}
		}
	}
	return &t.Report
}
