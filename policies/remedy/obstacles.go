package remedy

import (
	"context"
	"slices"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/explain"
)

// obstacle is a rule that denies or, with no layer, the lack of one that allows.
type obstacle struct {
	layer   *engine.Layer
	rule    *explain.RuleOutcome
	denials int
}

// obstacles returns the denials first. It returns none for a decision that failed, which is for Rego to mend.
func obstacles(ctx context.Context, decision *engine.Decision) (found []obstacle) {
	if decision.Reason == policies.ErrorInRule {
		return nil
	}
	for i := range decision.Layers {
		l := &decision.Layers[i]
		if l.Verdict != policies.Deny {
			continue
		}
		rules, _ := decision.Explain(ctx, l)
		for _, rule := range rules {
			if denials := countDenials(rule); denials > 0 {
				found = append(found, obstacle{l, rule, denials})
			}
		}
	}
	if !decision.HasAllow() {
		found = append(found, obstacle{denials: 1})
	}
	return found
}

func countDenials(rule *explain.RuleOutcome) (count int) {
	for _, result := range rule.Results {
		if rule.Enforced && rule.Status == explain.Fired && result.Verdict() == policies.Deny {
			count++
		}
	}
	return count
}

// isLessIn reports whether the obstacle is gone from some others, or has fewer denials there.
func (o obstacle) isLessIn(others []obstacle) bool {
	return !slices.ContainsFunc(others, func(other obstacle) bool {
		isSame := (o.rule == nil && other.rule == nil) || (o.rule != nil && other.rule != nil && *o.rule.Location == *other.rule.Location)
		return isSame && other.denials >= o.denials
	})
}

// optionsFor returns what might clear an obstacle, the most promising first.
func (s *search) optionsFor(ctx context.Context, decision *engine.Decision, blocking obstacle) (options []Remedy) {
	var layers []*engine.Layer
	var waivers [][]string
	var texts []string
	model := newModel(ctx, decision, s.Reads)
	if blocking.rule != nil {
		layers = []*engine.Layer{blocking.layer}
		told := decision.Tell(ctx, blocking.layer, blocking.rule, s.Reads)
		waivers, texts = told.Waivable, told.Texts
	} else {
		if model != nil {
			texts = s.textsOfClosest(ctx, decision)
		}
		for i := range decision.Layers {
			layers = append(layers, &decision.Layers[i])
		}
		// A rule may allow only systems that hold an exception.
		for _, name := range decision.UnheldExceptions() {
			waivers = append(waivers, []string{name})
		}
	}
	var grants []Remedy
	for _, names := range waivers {
		var moves Remedy
		for _, name := range names {
			moves = append(moves, s.grant(name, blocking))
		}
		grants = append(grants, moves)
	}
	if model == nil {
		return grants
	}
	likely, others := s.movesInModel(model, decision, layers, blocking, texts)
	if blocking.rule != nil {
		return slices.Concat(grants, likely, others)
	}
	return slices.Concat(likely, grants, others)
}

// textsOfClosest are leads, since a group's name is often looked up or put together.
func (s *search) textsOfClosest(ctx context.Context, decision *engine.Decision) (texts []string) {
	for _, told := range s.tellClosest(ctx, decision) {
		texts = append(texts, told.Texts...)
	}
	return texts
}

func (s *search) tellClosest(ctx context.Context, decision *engine.Decision) (tellings []*explain.Telling) {
	for _, rule := range decision.Closest(ctx, s.Reads) {
		position := slices.IndexFunc(decision.Layers, func(l engine.Layer) bool { return l.ID == rule.Location.Owner() })
		if position >= 0 {
			tellings = append(tellings, decision.Tell(ctx, &decision.Layers[position], rule, s.Reads))
		}
	}
	return tellings
}

// isNearer reports whether the rules that could allow pass more conditions than before, as when one needs two groups and has got one.
func (s *search) isNearer(ctx context.Context, after, before *engine.Decision) bool {
	passed := func(decision *engine.Decision) (conditions int) {
		for _, told := range s.tellClosest(ctx, decision) {
			conditions += told.Conditions
		}
		return conditions
	}
	return passed(after) > passed(before)
}
