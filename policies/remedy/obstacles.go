package remedy

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/explain"
	"overrule/policies/engine/source"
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
	if blocking.rule != nil {
		layers = []*engine.Layer{blocking.layer}
		waivers = decision.Tell(ctx, blocking.layer, blocking.rule, s.Reads).Waivable
	} else {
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
	if s.model == nil {
		return grants
	}
	likely, others := s.movesInModel(decision, layers, blocking)
	if blocking.rule != nil {
		return slices.Concat(grants, likely, others)
	}
	return slices.Concat(likely, grants, others)
}

// movesInModel returns the moves that the roles or the Rego point to, and a few others. Whether one of
// those others works would tell of the rules, so there are none unless the viewer may read all of them.
func (s *search) movesInModel(decision *engine.Decision, layers []*engine.Layer, blocking obstacle) (likely, others []Remedy) {
	var rego strings.Builder
	isAllReadable := true
	readsModel := false
	for _, l := range layers {
		readsModel = readsModel || decision.MayReadModel(l)
		isAllReadable = isAllReadable && decision.IsWhollyRead(l, s.Reads)
		for _, module := range l.Modules {
			if s.Reads(l.ID) && !module.IsTest() {
				rego.WriteString(module.Source)
			}
		}
	}
	if !readsModel {
		return nil, nil
	}
	isNamed := func(name string) bool {
		return strings.Contains(rego.String(), source.Quote(name)) || strings.Contains(rego.String(), "."+name)
	}
	const mostLikely, mostOthers = 16, 8
	moves := s.model.moves(blocking.rule != nil)
	slices.SortStableFunc(moves, func(a, b *candidate) int { return cmp.Compare(a.reach, b.reach) })
	for _, c := range moves {
		isLikely := c.allows
		if blocking.rule != nil {
			isLikely = c.liftsDenial
		}
		switch {
		case (isLikely || slices.ContainsFunc(c.names, isNamed)) && len(likely) < mostLikely:
			likely = appendMove(likely, c.move())
		case isAllReadable && len(others) < mostOthers:
			others = appendMove(others, c.move())
		}
	}
	return likely, others
}

func appendMove(options []Remedy, move *Move) []Remedy {
	if move == nil {
		return options
	}
	return append(options, Remedy{move})
}
