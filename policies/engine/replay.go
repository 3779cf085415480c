package engine

import (
	"cmp"
	"context"
	"slices"
	"time"
	"weak"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Reads reports whether deciding for a system may read the input at any of some paths.
func (g *Graph) Reads(s *System, paths [][]string) bool {
	if len(paths) == 0 {
		return false
	}
	reads := func(p *program) bool {
		return slices.ContainsFunc(paths, func(path []string) bool { return address(path).overlapsAny(p.inputs) })
	}
	return reads(s.program) || slices.ContainsFunc(g.applied.Get(s.ID), func(selected selection) bool {
		bound, _ := g.bind(s, g.Stacks.Get(selected.stack))
		return reads(bound.program)
	})
}

// Fingerprint identifies all that a system's decisions depend on, without keeping it in memory.
type Fingerprint struct {
	system weak.Pointer[System]
	stacks []weak.Pointer[Stack]
}

// Fingerprint returns a system's. It rests on an owner being prepared anew
// whenever it, or anything that it uses, changes.
func (g *Graph) Fingerprint(system string) Fingerprint {
	f := Fingerprint{system: weak.Make(g.Systems.Get(system))}
	for _, selected := range g.applied.Get(system) {
		f.stacks = append(f.stacks, weak.Make(g.Stacks.Get(selected.stack)))
	}
	return f
}

// Equal reports whether two fingerprints are of systems that are sure to decide the same.
func (f Fingerprint) Equal(other Fingerprint) bool {
	return f.system == other.system && slices.Equal(f.stacks, other.stacks)
}

// Compare decides one request in two graphs, as far as allowing and entitlements
// go. A layer that is the same in both is evaluated once.
func Compare(ctx context.Context, a, b *Graph, system string, request ast.Value, now time.Time) (before, after *Decision) {
	before = a.decideEnforced(ctx, system, request, now, &Decision{})
	return before, b.decideEnforced(ctx, system, request, now, before)
}

func (g *Graph) decideEnforced(ctx context.Context, system string, request ast.Value, now time.Time, known *Decision) *Decision {
	s := g.Systems.Get(system)
	if s == nil {
		return UnknownSystem(system, "")
	}
	d, e := g.begin(ctx, s, request, now, known.random) // the same random numbers, or chance would pass for a change
	defer e.end()
	for i := range d.Layers {
		l := &d.Layers[i]
		if old := known.layer(l.ID); known.System == s && old != nil && old.Stack == l.Stack && old.skipped == l.skipped {
			*l = *old
		} else {
			d.enforce(e, l)
		}
	}
	d.resolve()
	return d
}

func (d *Decision) layer(id string) *Layer {
	for i := range d.Layers {
		if d.Layers[i].ID == id {
			return &d.Layers[i]
		}
	}
	return nil
}

// Culprit is a rule that fires in only one of two decisions.
type Culprit struct {
	Owner    *policies.Owner
	Title    string
	Location *policies.Location
	Added    bool // it fires in the second, rather than in the first
}

// Culprits returns the enforced rules whose results differ between two decisions of Compare.
func Culprits(ctx context.Context, before, after *Decision) (culprits []Culprit) {
	for _, pair := range [][2]*Decision{{before, after}, {after, before}} {
		d, other := pair[0], pair[1]
		if d.System == nil {
			continue
		}
		e := d.newEvaluation(ctx)
		for i := range d.Layers {
			l := &d.Layers[i]
			counterpart := cmp.Or(other.layer(l.ID), &Layer{})
			if l.Verdict == policies.Failed && counterpart.Verdict != policies.Failed {
				culprits = append(culprits, Culprit{Owner: l.Owner, Location: l.Problems[0].Location, Added: d == after})
			}
			for _, r := range d.rulesBehind(e, l, counterpart.Enforced) {
				culprits = append(culprits, Culprit{l.Owner, r.title, r.place, d == after})
			}
		}
		e.end()
	}
	return culprits
}

// rulesBehind returns the rules that added what a layer enforces and others lack.
func (d *Decision) rulesBehind(e *evaluation, l *Layer, others []*ast.Term) (rules []*rule) {
	isNew := func(result *ast.Term) bool { return !slices.ContainsFunc(others, result.Equal) }
	if !slices.ContainsFunc(l.Enforced, isNew) {
		return nil
	}
	for _, r := range l.binding.rules {
		if !r.monitor {
			if results, _ := r.run(e, l.binding.scope(d.documents, d.input), nil); slices.ContainsFunc(results, isNew) {
				rules = append(rules, r)
			}
		}
	}
	return rules
}
