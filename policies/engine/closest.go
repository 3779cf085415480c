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
	told := map[*explain.RuleOutcome]*explain.Telling{}
	for i := range d.Layers {
		l := &d.Layers[i]
		if !reads(l.ID) || l.onlyMonitors() {
			continue
		}
		form, problem := d.graph.plainForm(d.graph.compileWaitOf(ctx), d.System, l.Stack)
		rules, _ := d.Explain(ctx, l)
		for _, rule := range rules {
			hasNoSay := rule.Status == explain.NotFired || (rule.Status == explain.Fired && rule.Abstains())
			if problem == nil && rule.Enforced && hasNoSay && form.MayAllow(rule.Location) {
				closest = append(closest, rule)
				told[rule] = d.Tell(ctx, l, rule, reads)
			}
		}
	}
	const most = 3
	if len(closest) == 0 {
		return nil
	}
	furthest := slices.MaxFunc(closest, func(a, b *explain.RuleOutcome) int { return cmp.Compare(told[a].Nearness, told[b].Nearness) })
	slices.SortStableFunc(closest, func(a, b *explain.RuleOutcome) int { return byNearness(told[a], told[b]) })
	closest = closest[:min(len(closest), most)]
	// It may be the request that has the wrong action, so the rule that got furthest keeps a place.
	if last := len(closest) - 1; told[furthest].Nearness > told[closest[last]].Nearness && !slices.Contains(closest, furthest) {
		closest[last] = furthest
	}
	return closest
}

// byNearness puts last the rules that are for other actions or resources.
func byNearness(a, b *explain.Telling) int {
	switch {
	case a.IsForOtherRequests == b.IsForOtherRequests:
		return cmp.Compare(b.Nearness, a.Nearness)
	case a.IsForOtherRequests:
		return 1
	}
	return -1
}
