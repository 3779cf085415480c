// Package program finds, in a compilation, the documents that decide for one
// owner, and runs them for a request.
package program

import (
	"slices"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/optimize/direct"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Program is one owner's policy, compiled, with the queries that a decision asks of it.
type Program struct {
	Enforce, Monitor []*Set
	// These are nil where the owner has no such rules. Only a system has a Transform.
	Notify, Mask, Drop, Transform *Set

	Rules   []*Rule        // of Enforce and Monitor, in the order written
	Needs   analysis.Facts // of all the queries, but for Inputs
	Inputs  []paths.Path   // what deciding reads of the request
	Borrows bool           // it calls functions that a system is to define
	Indexed []ast.Ref      // as in link.Result

	runtime link.Runtime // only its Outline, in a Sleeper
	sleep   *sleep       // nil but for a Sleeper
}

// Empty is the program of an owner that has none.
var Empty = &Program{}

// Set is a document that rules add to. Only Drop and Transform are anything but a set.
type Set struct {
	*eval.Query
	IsCertain bool // its rules can make nothing but a set
	// Within is the document of the rule that the set is a part of, as in
	// policy := {"enforce": …}. It is nil if the set has rules of its own.
	Within paths.Path
	rules  []*Rule

	// These are set only where the set is the union of what each rule adds: see directly.go.
	maySplit       bool
	index          ast.RuleIndex
	byCompiled     map[*ast.Rule]*Rule
	remainders     atomic.Pointer[[]*remainder]
	rulesHaveReads bool
}

// New picks an owner's documents out of a compilation.
func New(owner *policies.Owner, compiled *link.Result, runtime link.Runtime, shortcuts optimize.Shortcuts) *Program {
	p := &Program{runtime: runtime, Borrows: len(compiled.Borrowed) > 0, Indexed: compiled.Indexed}
	b := &builder{program: p, texts: map[*Rule]string{}, isStack: owner.Kind == policies.Stack, compiled: compiled, shortcuts: shortcuts, translator: shortcuts.Translator(runtime.Compiler.RuleTree)}
	for _, pkg := range b.decisionPackages(owner) {
		p.Enforce = b.addDecisionSet(p.Enforce, pkg.Child("enforce"))
		p.Monitor = b.addDecisionSet(p.Monitor, pkg.Child("monitor"))
	}
	slices.SortStableFunc(p.Rules, func(a, b *Rule) int { return a.compiled.Location.Compare(b.compiled.Location) })
	if b.isStack {
		giveKeys(p.Rules, b.texts)
	}

	notifications := paths.Home(owner)
	if owner.Kind == policies.System {
		p.Transform = b.newSet(paths.Transform)
		notifications = paths.Path{"metadata", owner.ID}
	}
	deciding := compiled.Rules.Needs(b.asked...)
	p.Inputs = deciding.Inputs
	if deciding.PassesInput && paths.Transform.OverlapsAny(deciding.Reads) {
		p.Inputs = []paths.Path{{}}
	}

	p.Notify = b.newSet(notifications.Child("notifications", "notify"))
	p.Mask = b.newSet(paths.Home(owner).Child(paths.Log...).Child("mask"))
	p.Drop = b.newSet(paths.Home(owner).Child(paths.Log...).Child("drop"))
	p.Needs = compiled.Rules.Needs(b.asked...)
	p.Needs.Inputs = nil
	return p
}

type builder struct {
	program    *Program
	isStack    bool
	compiled   *link.Result
	shortcuts  optimize.Shortcuts
	translator *direct.Translator
	asked      []*ast.Rule      // the rules of every set so far
	texts      map[*Rule]string // of a stack's rules
}

// newSet returns nil for a document that has no rules.
func (b *builder) newSet(document paths.Path) *Set {
	rules := b.compiled.RulesOf(document)
	if len(rules) == 0 {
		return nil
	}
	b.asked = append(b.asked, rules...)
	mayMakeOther := func(rule *ast.Rule) bool {
		return rule.Head.RuleKind() != ast.MultiValue || !rule.Ref().Equal(document.Ref())
	}
	isOwn := func(rule *ast.Rule) bool { return len(paths.OfRule(rule)) >= len(document) }
	set := &Set{Query: eval.NewQuery(document, source.Locate(rules[0].Location)), IsCertain: !slices.ContainsFunc(rules, mayMakeOther)}
	if !slices.ContainsFunc(rules, isOwn) {
		set.Within = paths.OfRule(rules[0])
	}
	return set
}

func (b *builder) addDecisionSet(sets []*Set, document paths.Path) []*Set {
	if b.isOnlyPackages(document) {
		return sets
	}
	set := b.newSet(document)
	titles := map[*source.Module]map[int]string{}
	for _, definition := range b.compiled.DefinitionsOf(document) {
		module := definition.Module
		if titles[module] == nil {
			titles[module] = module.Titles()
		}
		rule := b.newRule(set, definition)
		rule.Title = titles[module][definition.Compiled.Location.Row]
		set.rules = append(set.rules, rule)
		if b.isStack {
			b.texts[rule] = definition.Written.String()
		}
	}
	set.shareLookupsWithDefault()
	b.prepareShortcuts(set)
	b.program.Rules = append(b.program.Rules, set.rules...)
	return append(sets, set)
}

// decisionPackages are a stack's policy, or a system's and those one level below it.
func (b *builder) decisionPackages(owner *policies.Owner) []paths.Path {
	policy := paths.Home(owner).Child("policy")
	packages := []paths.Path{policy}
	if owner.Kind != policies.System {
		return packages
	}
	for _, module := range b.compiled.Modules {
		if pkg := module.Package(); len(pkg) == 2 && pkg.Within(policy...) {
			packages = append(packages, pkg)
		}
	}
	// A head such as payroll.enforce needs no package of its own, but monitor.enforce is a part of that set.
	for _, definition := range b.compiled.DefinitionsOf(policy) {
		document := paths.OfRule(definition.Compiled)
		spellsSet := len(document) > 2 && source.IsDecisionSet(document[2]) && !source.IsDecisionSet(document[1])
		if spellsSet && len(definition.Module.Package()) == 1 {
			packages = append(packages, document[:2])
		}
	}
	return paths.Distinct(packages)
}

// isOnlyPackages tells `package policy.monitor` from the rule monitor in `package policy`.
// It is also true where there are no rules at all.
func (b *builder) isOnlyPackages(document paths.Path) bool {
	for _, definition := range b.compiled.DefinitionsOf(document) {
		if !definition.Module.Package().Within(document...) {
			return false
		}
	}
	return true
}
