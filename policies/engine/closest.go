package engine

import (
	"cmp"
	"context"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/explain"
)

// HasAllow reports whether any enforced rule allowed the request, even if that was overruled.
func (d *Decision) HasAllow() bool {
	for i := range d.Layers {
		for _, decision := range d.Layers[i].Enforced {
			if verdict, _ := policies.Judge(decision.Value); verdict == policies.Allow {
				return true
			}
		}
	}
	return false
}

// Closest returns, of a request that no rule allowed, the few rules that came closest to it and that someone may read.
func (d *Decision) Closest(ctx context.Context, reads Reader) (closest []*explain.RuleOutcome) {
	if d.HasAllow() || d.Reason == policies.ErrorInRule {
		return nil
	}
	nearness := map[*explain.RuleOutcome]int{}
	for i := range d.Layers {
		l := &d.Layers[i]
		if !reads(l.ID) || l.onlyMonitors() {
			continue
		}
		form, problem := d.graph.plainForm(d.graph.patienceOf(ctx), d.System, l.Stack)
		rules, _ := d.Explain(ctx, l)
		for _, rule := range rules {
			hasNoSay := rule.Status == explain.NotFired || (rule.Status == explain.Fired && rule.Abstains())
			if problem == nil && rule.Enforced && hasNoSay && form.MayAllow(rule.Location) {
				closest = append(closest, rule)
				nearness[rule] = d.Tell(ctx, l, rule, reads).Nearness
			}
		}
	}
	const most = 3
	slices.SortStableFunc(closest, func(a, b *explain.RuleOutcome) int { return cmp.Compare(nearness[b], nearness[a]) })
	return closest[:min(len(closest), most)]
}
