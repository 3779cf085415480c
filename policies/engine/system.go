package engine

import (
	"context"
	"maps"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/systemdata"
)

// System is a system made ready to decide.
type System struct {
	Policy
	facts *systemFacts
	data  *systemdata.Data

	// These are shared by all its versions.
	leftovers    *sandbox.Leftovers
	slowMonitors *slowMonitors
}

// systemFacts is what a system's Rego says of all its rules, and not only of those that decide.
type systemFacts struct {
	constants *optimize.ConstantRules // nil if the Rego does not compile
	// replacesConstants is true if a `with` in any rule could change what a constant comes to.
	replacesConstants bool
	usesRandom        bool
	usesWith          bool
	lookups           analysis.Lookups
	modelUses         []string     // the libraries and stacks that the rules of its object model read
	exceptionAliases  []paths.Path // its rules that are another name for the exceptions, or for what holds them

	// Of its features and its transform, which stacks rely on:
	guarded  []paths.Path     // what they read of what the system's owner writes
	passedOn analysis.Lookups // the exceptions that they look for
	declared []string         // the exceptions that stand in their rules' heads
	trusted  []string         // the libraries and stacks that they read
}

func (b *builder) newSystem(owner *policies.Owner) *System {
	s := &System{}
	previous := b.prev.Systems.Get(owner.ID)
	if b.work[owner.ID] == recompile {
		began := time.Now()
		compiled, linked := b.compile(owner, b.next.parser().Parse(owner))
		s.Policy = newPolicy(owner, compiled)
		s.facts = &systemFacts{}
		if linked != nil {
			s.facts = newSystemFacts(owner, linked)
			linked.Release()
			compiled.program = b.sleeperFor(owner, compiled, time.Since(began))
		}
	} else {
		s.Policy = newPolicy(owner, previous.compiledRego)
		s.facts = previous.facts
	}

	s.leftovers = &sandbox.Leftovers{}
	s.slowMonitors = &slowMonitors{}
	var earlier *systemdata.Data
	if previous != nil {
		s.leftovers = previous.leftovers
		s.slowMonitors = previous.slowMonitors
	}
	if previous != nil && !b.isRetry {
		earlier = previous.data
	}
	b.addData(s, earlier)
	if b.work[owner.ID] == recompile && !s.hasMetadataRules() {
		s.program.Sleep()
	}
	return s
}

// addData refuses a system whose constants do not stop at their deadline, as one comparison may not.
func (b *builder) addData(s *System, earlier *systemdata.Data) {
	draft := *s // s may yet be changed while the constants go on
	makeData := func() *systemdata.Data { return b.next.newData(b.ctx, s.Owner, &draft, earlier, b.selectionLimit) }
	if b.linker.Timeout == 0 || s.isBroken() || s.facts.constants.IsEmpty() {
		s.data = makeData()
		return
	}
	ctx, cancel := context.WithTimeout(b.ctx, 2*b.linker.Timeout)
	defer cancel()
	data, finished := policies.Detach(ctx, makeData)
	if !finished {
		s.errs = append(s.errs, policies.Errorf(policies.TooLarge, "the rules of %s that do not depend on the request did not stop at their deadline (--eval-timeout)", s.Owner))
		data = b.next.newData(b.ctx, s.Owner, s, nil, b.selectionLimit)
	}
	s.data = data
}

// newData puts together an owner's data and the constants of a system's Rego.
func (g *Graph) newData(ctx context.Context, owner *policies.Owner, s *System, earlier *systemdata.Data, featuresLimit time.Duration) *systemdata.Data {
	from := systemdata.Source{
		Owner:        owner,
		Compiler:     s.program.Compiler,
		UseConstants: g.mayAlwaysUseConstants(s),
		Shared:       g.shared.Data,
		Shortcuts:    g.shortcuts,
		Evaluators: optimize.Evaluators{
			ForFeatures: func() *eval.Evaluator { return g.newEvaluatorWithin(ctx, featuresLimit) },
			ForTheRest:  func() *eval.Evaluator { return g.newEvaluator(ctx, s, time.Now()) },
		},
	}
	if !s.isBroken() {
		from.Rules = s.facts.constants
	}
	return systemdata.New(from, earlier)
}

func newSystemFacts(owner *policies.Owner, linked *link.Result) *systemFacts {
	constants := optimize.FindConstants(linked)
	all := linked.Rules.Needs(slices.Collect(maps.Keys(linked.Rules.Facts))...)
	reliedOn := linked.Rules.OfValues().Needs(slices.Concat(linked.RulesOf(paths.Features(owner.ID)), linked.RulesOf(paths.Transform[:1]))...)
	trusted := sharedOwnersIn(reliedOn.Reads)
	facts := &systemFacts{
		constants:         constants,
		replacesConstants: paths.AnyOverlap(all.Replaced, constants.Reads()),
		usesRandom:        all.Random,
		usesWith:          all.UsesWith,
		lookups:           all.Lookups,
		guarded:           slices.DeleteFunc(reliedOn.Reads, func(read paths.Path) bool { return !read.IsSystemOwned() }),
		passedOn:          reliedOn.Lookups,
		trusted:           trusted,
		modelUses:         sharedOwnersIn(linked.Rules.Needs(linked.RulesOf(paths.Model)...).Reads),
	}
	for _, rule := range linked.RulesOf(paths.Declared) {
		facts.declared = append(facts.declared, systemdata.NamesInHead(rule.Head)...)
	}
	for rule, ofRule := range linked.Rules.Facts {
		if ofRule.RenamesExceptions && paths.OfRule(rule).IsSystemOwned() {
			facts.exceptionAliases = append(facts.exceptionAliases, paths.OfRule(rule))
		}
	}
	return facts
}

// lendsExceptionsTo reports whether a stack reads the exceptions under one of the system's own names, and so may look for any.
func (s *System) lendsExceptionsTo(stack *Stack) bool {
	return paths.AnyOverlap(s.facts.exceptionAliases, stack.program.Needs.Reads)
}

func (s *System) programUnlessBroken() *program.Program {
	if s.isBroken() {
		return nil
	}
	return s.program
}

// Guards reports whether the system's input transform or features are, or read,
// the document at a path of its owner's rows.
func (s *System) Guards(path paths.Path) bool {
	return paths.Transform[:1].Overlaps(path) || path.OverlapsAny(s.facts.guarded)
}

// PassesOn reports whether an exception could reach stacks by way of the system's other features, or its transform.
func (s *System) PassesOn(exception string) bool { return s.facts.passedOn.Includes(exception) }
