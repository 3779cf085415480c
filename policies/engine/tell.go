package engine

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/explain"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/engine/steps"
)

// tracing is what the rules of one layer share as they are traced.
type tracing struct {
	told  map[*explain.RuleOutcome]*explain.Telling
	spent time.Duration
	// takesConstants is set once working the system's constants out again has proved too slow.
	takesConstants bool
}

// Tell says why one of a layer's rules ended as it did. Each decision is told to one reader only.
func (d *Decision) Tell(ctx context.Context, l *Layer, outcome *explain.RuleOutcome, reads Reader) *explain.Telling {
	d.explaining.Lock()
	defer d.explaining.Unlock()
	l.startTracing()
	if d.rewrites == nil {
		d.rewrites = new(explain.Rewrites(d.Request, d.Input()))
	}
	if told := l.tracing.told[outcome]; told != nil {
		return told
	}
	evidence := explain.Evidence{
		Show:             func(problem *policies.Problem) *policies.Problem { return d.shownOne(l, problem, reads) },
		Exceptions:       explain.Exceptions{Grants: d.System.Grants, Declared: d.System.facts.declared, Now: d.At},
		Rewrites:         *d.rewrites,
		WhyUntransformed: func() string { return d.tellTransform(ctx, reads) },
	}
	if !outcome.RanOutOfTime() {
		evidence.Account, evidence.WhyNone = d.trace(ctx, l, outcome.Location, reads)
	}
	d.withinBudget(ctx, l, func(e *eval.Evaluator) {
		explainer := d.explainer(e, l)
		l.tracing.told[outcome] = explainer.Tell(outcome, evidence)
	})
	return l.tracing.told[outcome]
}

func (l *Layer) startTracing() {
	if l.tracing == nil {
		l.tracing = &tracing{told: map[*explain.RuleOutcome]*explain.Telling{}}
	}
}

// tellTransform is for a transform that gave nothing, so that the rules saw the request as it came.
func (d *Decision) tellTransform(ctx context.Context, reads Reader) string {
	if !d.isUntransformed || d.whyUntransformed != "" {
		return d.whyUntransformed
	}
	own := &d.Layers[0]
	own.startTracing()
	d.whyUntransformed = "the system's transform gave nothing"
	if account, _ := d.trace(ctx, own, own.binding.Transform.Place, reads); account != nil && account.Problem == nil && account.Cause != "" {
		d.whyUntransformed += ", since " + strings.Replace(account.Cause, "the rule needs", "it needs", 1)
	}
	return d.whyUntransformed
}

const deadlinesInBudget = 3

// withinBudget gives all the rules of a layer a few times as long as a decision has.
func (d *Decision) withinBudget(ctx context.Context, l *Layer, evaluate func(*eval.Evaluator)) {
	const leastShare = 1000
	settings := d.settings()
	settings.Limit = min(settings.Limit, max(deadlinesInBudget*settings.Limit-l.tracing.spent, settings.Limit/leastShare))
	e := eval.New(ctx, settings)
	defer e.Close()
	began := time.Now()
	evaluate(e)
	l.tracing.spent += time.Since(began)
}

func (d *Decision) trace(ctx context.Context, l *Layer, place *policies.Location, reads Reader) (account *steps.Account, whyNone string) {
	if !reads(l.ID) {
		return nil, "those who may read " + l.String() + " are shown why"
	}
	// Once the budget is spent each rule still has a moment, and many such moments add up.
	if l.tracing.spent > (deadlinesInBudget+1)*d.settings().Limit {
		return nil, explain.TookTooLong
	}
	const cannot = "it cannot be traced to say why"
	form, problem := d.graph.plainForm(d.graph.compileWaitOf(ctx), d.System, l.Stack)
	if problem != nil {
		return nil, cannot + ": " + Shown(problem, l.Owner, reads).Message
	}
	needs, isKnown := form.Needs(place)
	if !isKnown {
		return nil, cannot
	}
	mayTakeConstants := d.graph.shortcuts.Has(optimize.Constants) && !paths.AnyOverlap(needs.Replaced, d.System.facts.constants.Reads())
	setting := steps.Setting{Form: form, Data: d.documents.Stored, Input: d.input, Hides: d.graph.hiddenFrom(reads)}
	setting.NewCache = func() topdown.VirtualCache {
		switch {
		case !mayTakeConstants:
			return nil
		case l.tracing.takesConstants:
			return d.documents.NewConstantCache()
		}
		return d.documents.NewLargeConstantCache()
	}
	run := func(e *eval.Evaluator) {
		setting.Evaluator = e
		account = steps.Trace(setting, place)
	}
	d.withinBudget(ctx, l, run)
	isOutOfTime := account != nil && account.Problem != nil && account.Problem.Code == eval.TimeoutCode
	if isOutOfTime && mayTakeConstants && !l.tracing.takesConstants {
		l.tracing.takesConstants = true
		d.withinBudget(ctx, l, run)
	}
	if account == nil {
		return nil, cannot
	}
	return account, ""
}

// plainForm compiles a system, and a stack unless that is nil, with no shortcut that could distort a step.
func (g *Graph) plainForm(wait compileWait, s *System, stack *Stack) (*steps.Form, *policies.Problem) {
	key := programKey{system: s.compiledRego}
	var others []*source.Module
	if stack != nil {
		key.stack = stack.compiledRego
		others = g.shared.Rego.Get(stack.ID).Modules
	}
	return g.forms.get(wait, key, func() (*steps.Form, *policies.Problem) {
		g.forms.trim(formBytesKept, (*steps.Form).Bytes)
		own := g.parser().Parse(s.Owner).Modules
		linker := g.linker()
		linker.Rewrite = source.WithTruePlaces
		// Rego is saved without its prints, whose operands may not compile.
		for _, keepsPrints := range []bool{true, false} {
			linker.KeepsPrints = keepsPrints
			if linked := linker.CompileLeniently(context.Background(), own, others); len(linked.Errs) == 0 {
				return steps.NewForm(linked), nil
			}
		}
		return nil, policies.Problemf(eval.BrokenPolicyCode, nil, "the stack and the system do not compile together")
	})
}

// hiddenFrom returns what tells whether a path under data may lead to a stack or a library that someone may not read.
func (g *Graph) hiddenFrom(reads Reader) func(paths.Path) bool {
	return func(path paths.Path) bool {
		isShared := func(root string) bool { return path.Overlaps(paths.Path{root}) }
		switch {
		case !slices.ContainsFunc(paths.SharedRoots, isShared) || path.IsBuiltIn():
			return false
		case len(path) > 1 && path[1] != paths.AnyKey:
			return !reads(path[1])
		}
		return !reads(AllOwners)
	}
}
