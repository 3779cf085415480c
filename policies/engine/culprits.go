package engine

import (
	"cmp"
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/program"
)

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
