package engine

import (
	"cmp"
	"context"
	"slices"
	"time"
	"weak"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
)

// Fingerprint identifies all that a system's decisions depend on, without keeping it in memory.
type Fingerprint struct {
	system weak.Pointer[System]
	stacks []weak.Pointer[Stack]
}

// Fingerprint returns a system's. It rests on an owner being prepared anew
// whenever it, or anything that it uses, changes.
func (g *Graph) Fingerprint(system string) Fingerprint {
	f := Fingerprint{system: weak.Make(g.Systems.Get(system))}
	for _, id := range g.StacksOf(system) {
		f.stacks = append(f.stacks, weak.Make(g.Stacks.Get(id)))
	}
	return f
}

// Equal reports whether two fingerprints are of systems that are sure to decide the same.
func (f Fingerprint) Equal(other Fingerprint) bool {
	return f.system == other.system && slices.Equal(f.stacks, other.stacks)
}

// Reads reports whether deciding for a system may read the input at any of some paths.
func (g *Graph) Reads(s *System, inputPaths [][]string) bool {
	if len(inputPaths) == 0 || s.isBroken() {
		return false
	}
	read := s.program.Inputs
	for _, id := range g.StacksOf(s.ID) {
		read = slices.Concat(read, g.inputsOf(s, g.Stacks.Get(id)))
	}
	return slices.ContainsFunc(inputPaths, func(path []string) bool { return paths.Path(path).OverlapsAny(read) })
}

// inputsOf returns what a stack reads of the input, itself or through a system's rules.
func (g *Graph) inputsOf(s *System, stack *Stack) []paths.Path {
	binding, _ := g.bindStack(untilCompiled, s, stack)
	if !binding.EvaluatesSystemRules {
		return binding.Inputs
	}
	together, problem := g.compileTogether(untilCompiled, s, stack)
	if problem != nil {
		return []paths.Path{{}}
	}
	return together.Inputs
}

// Compare decides one request in two graphs, as far as allowing and entitlements
// go. A layer that is the same in both is evaluated once.
func Compare(ctx context.Context, a, b *Graph, system string, request ast.Value, now time.Time) (before, after *Decision) {
	before = a.DecideEnforced(ctx, system, request, now)
	return before, b.decideEnforced(ctx, system, request, now, before, nil)
}

// DecideEnforced is Decide as far as allowing and entitlements go: it runs no monitor or notification rule.
func (g *Graph) DecideEnforced(ctx context.Context, system string, request ast.Value, now time.Time) *Decision {
	return g.decideEnforced(ctx, system, request, now, &Decision{}, nil)
}

// decideEnforced takes over what it can of an earlier decision on the same request. For unchanged, see unchangedstacks.go.
func (g *Graph) decideEnforced(ctx context.Context, system string, request ast.Value, now time.Time, earlier *Decision, unchanged []string) *Decision {
	s := g.Systems.Get(system)
	if s == nil {
		return UnknownSystem(system, "")
	}
	d := g.newDecision(ctx, s, request, now)
	if earlier.random != nil {
		d.random = earlier.random // or chance would pass for a change
	}
	e := d.newEvaluator(ctx)
	defer e.Close()
	d.transform(e)
	hasSameInput := len(unchanged) > 0 && (earlier.Input() == d.Input() || policies.Identical(earlier.Input(), d.Input()))
	for i := range d.Layers {
		l := &d.Layers[i]
		old := earlier.layer(l.ID)
		isAlike := old != nil && old.Stack == l.Stack && old.isSkipped == l.isSkipped
		switch {
		case isAlike && earlier.System == s:
			*l = *old
		case isAlike && hasSameInput && len(old.Problems)+len(l.Problems) == 0 && slices.Contains(unchanged, l.ID):
			l.Enforced = old.Enforced
			l.Verdict = old.Verdict
		default:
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
	// InSecond is, for a rule of the first, where the second has that rule, edited or not. It is nil if it is gone.
	InSecond *policies.Location
}

// Culprits returns the enforced rules whose results differ between two decisions of Compare.
func Culprits(ctx context.Context, before, after *Decision) []Culprit {
	added := after.culpritsAgainst(ctx, before)
	for i := range added {
		added[i].Added = true
		added[i].InSecond = nil
	}
	return append(before.culpritsAgainst(ctx, after), added...)
}

func (d *Decision) culpritsAgainst(ctx context.Context, other *Decision) (culprits []Culprit) {
	if d.System == nil {
		return nil
	}
	e := d.newEvaluator(ctx)
	defer e.Close()
	for i := range d.Layers {
		l := &d.Layers[i]
		counterpart := cmp.Or(other.layer(l.ID), &Layer{})
		if l.Verdict == policies.Failed && counterpart.Verdict != policies.Failed {
			culprits = append(culprits, Culprit{Owner: l.Owner, Location: l.Problems[0].Location})
		}
		for _, rule := range d.rulesBehind(e, l, counterpart.Enforced) {
			culprit := Culprit{Owner: l.Owner, Title: rule.Title, Location: rule.Place}
			if counterpart.binding.Program != nil {
				culprit.InSecond = placeOfSame(rule, l.binding.Rules, counterpart.binding.Rules)
			}
			culprits = append(culprits, culprit)
		}
	}
	return culprits
}

// placeOfSame finds one of some rules among a later version of them: by its title, or
// else by its position among those of its file, or else by its line. It returns nil if it is not there.
func placeOfSame(rule *program.Rule, rules, later []*program.Rule) *policies.Location {
	areAlike := []func(other *program.Rule) bool{
		func(other *program.Rule) bool { return rule.Title != "" && other.Title == rule.Title },
		func(other *program.Rule) bool {
			return other.Title == rule.Title && other.Place.File == rule.Place.File
		},
		func(other *program.Rule) bool {
			return *other.Place == *rule.Place && (rule.Title == "" || other.Title == "")
		},
	}
	for _, isAlike := range areAlike {
		isOther := func(other *program.Rule) bool { return other.IsMonitor || !isAlike(other) }
		were := slices.DeleteFunc(slices.Clone(rules), isOther)
		are := slices.DeleteFunc(slices.Clone(later), isOther)
		if i := slices.Index(were, rule); i >= 0 && len(were) == len(are) {
			return are[i].Place
		}
	}
	return nil
}

// rulesBehind returns the rules that added what a layer enforces and others lack.
func (d *Decision) rulesBehind(e *eval.Evaluator, l *Layer, others []*ast.Term) (rules []*program.Rule) {
	hasNew := func(decisions []*ast.Term) bool { return len(policies.Among(decisions, others)) < len(decisions) }
	if !hasNew(l.Enforced) {
		return nil
	}
	for _, rule := range l.binding.Rules {
		if !rule.IsMonitor && hasNew(d.run(l).Rule(e, rule).Decisions) {
			rules = append(rules, rule)
		}
	}
	return rules
}
