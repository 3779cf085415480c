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
	Samples  []Sample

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

type ruleKey struct {
	place   policies.Location
	owner   string
	inDraft bool // the place is in the draft, as that of every rule which is still there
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
	blamed := map[*RuleImpact]bool{}
	for _, culprit := range culprits {
		blamed[t.ruleOf(culprit)] = true
	}
	for rule := range blamed {
		rule.add(effect)
	}
	if len(t.samples[effect]) < t.keep && !request.Private {
		t.samples[effect] = append(t.samples[effect], Sample{request, effect})
	}
}

// ruleOf returns the one entry for a rule, whether it is met as it was or as it is in the draft.
func (t *tally) ruleOf(culprit engine.Culprit) *RuleImpact {
	key := ruleKey{*cmp.Or(culprit.InSecond, culprit.Location, &policies.Location{}), culprit.Owner.ID, culprit.Added || culprit.InSecond != nil}
	rule := t.rules[key]
	if rule == nil {
		rule = &RuleImpact{Owner: key.owner}
		t.rules[key] = rule
	}
	if culprit.Added || !rule.Starts {
		rule.Location = culprit.Location
		if culprit.Title != "" {
			rule.Title = &culprit.Title
		}
	}
	rule.Starts = rule.Starts || culprit.Added
	rule.stops = rule.stops || !culprit.Added
	rule.Changes = rule.Starts && rule.stops
	return rule
}

// finish puts the largest changes first, and takes samples from each effect in turn.
func (t *tally) finish() *Report {
	t.replayed = map[string]bool{}
	for system := range t.systems {
		t.replayed[system] = true
	}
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
