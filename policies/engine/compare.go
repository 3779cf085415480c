package engine

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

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
