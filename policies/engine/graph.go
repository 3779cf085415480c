// Package engine compiles the Rego of systems, stacks and libraries, decides
// requests with it, and explains those decisions. It knows nothing of who asks.
//
// To follow a decision, start at Graph.Decide in decide.go. To follow a change,
// start at Graph.Next in change.go. docs/architecture.md maps the packages below.
package engine

import (
	"context"
	"slices"
	"strings"
	"time"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/program"
	"overrule/policies/engine/source"
	"overrule/policies/engine/steps"
)

// Graph is a whole workspace, compiled: every owner, and the edges between
// them. It is immutable, and Next shares with it all that did not change.
type Graph struct {
	Systems   policies.Tree[*System]
	Stacks    policies.Tree[*Stack]
	Libraries policies.Tree[*Policy]
	// Labelled maps each LabelKey in use to the systems that have the label.
	Labelled policies.Tree[policies.Set]
	// Excepted holds the systems that have any exception, granted or declared.
	Excepted policies.Set

	stacksOf           policies.Tree[[]selection]  // system → its stacks, by id
	systemsOf          policies.Tree[policies.Set] // stack → its systems
	usersOf            policies.Tree[policies.Set] // library, stack or link.AnyOwner → the owners that refer to it
	shared             link.Shared
	unsure, unfinished policies.Set // of systems: see retry.go
	hidingFromLog      policies.Set // of systems and stacks: see trustwarnings.go
	// nearStacks is shared by the graphs that have the same selectors.
	nearStacks *nearStacksCache

	limits    *policies.Limits
	shortcuts optimize.Shortcuts
	programs  *programCache[program.Program]
	forms     *programCache[steps.Form]
}

// NewGraph returns the empty workspace.
func NewGraph(limits *policies.Limits) *Graph { return NewGraphWith(limits, optimize.All) }

// NewGraphWith is NewGraph with only some of the shortcuts, for tests and benchmarks.
func NewGraphWith(limits *policies.Limits, shortcuts optimize.Shortcuts) *Graph {
	return &Graph{
		shared:     link.Shared{Data: policies.EmptyDocument},
		limits:     limits,
		shortcuts:  shortcuts,
		programs:   newProgramCache[program.Program](programsKept),
		forms:      newProgramCache[steps.Form](formsKept),
		nearStacks: newNearStacksCache(),
	}
}

// Policy returns the system, stack or library with that id, or nil.
func (g *Graph) Policy(id string) *Policy {
	if system := g.Systems.Get(id); system != nil {
		return &system.Policy
	}
	if stack := g.Stacks.Get(id); stack != nil {
		return &stack.Policy
	}
	return g.Libraries.Get(id)
}

// Owner returns the source of the system, stack or library with that id, or nil.
func (g *Graph) Owner(id string) *policies.Owner {
	if policy := g.Policy(id); policy != nil {
		return policy.Owner
	}
	return nil
}

// IDs returns the id of every owner.
func (g *Graph) IDs() []string {
	return slices.Concat(slices.Collect(g.Systems.Keys()), slices.Collect(g.Stacks.Keys()), slices.Collect(g.Libraries.Keys()))
}

// StacksOf returns the ids of the stacks that apply to a system, sorted.
func (g *Graph) StacksOf(system string) []string {
	selections := g.stacksOf.Get(system)
	ids := make([]string, len(selections))
	for i, selected := range selections {
		ids[i] = selected.stack
	}
	return ids
}

// SystemsOf returns the ids of the systems that a stack applies to.
func (g *Graph) SystemsOf(stack string) policies.Set { return g.systemsOf.Get(stack) }

// UsersOf returns the ids of the owners whose Rego names a library or a stack.
func (g *Graph) UsersOf(id string) policies.Set { return g.usersOf.Get(id) }

// PossibleUsersOf adds to those, for a stack or a library, the owners whose Rego leaves it to evaluation which one it reads.
func (g *Graph) PossibleUsersOf(id string) []string {
	users := slices.Collect(g.UsersOf(id).Keys())
	if isShared(g.Owner(id)) {
		users = slices.AppendSeq(users, g.UsersOf(link.AnyOwner).Keys())
	}
	return users
}

// LabelKey is a label as a key of Graph.Labelled, which sorts by key and then by value.
func LabelKey(label policies.Label) string { return label.Key + "\x00" + label.Value }

// SplitLabelKey is the inverse of LabelKey.
func SplitLabelKey(key string) policies.Label {
	name, value, _ := strings.Cut(key, "\x00")
	return policies.Label{Key: name, Value: value}
}

func (g *Graph) parser() source.Parser {
	parser := source.Parser{Nesting: g.limits.Nesting}
	if g.shortcuts.Has(optimize.ModelIndex) {
		parser.Rewrite = optimize.HideIndexUnderWith
	}
	return parser
}

func (g *Graph) linker() link.Linker { return g.shortcuts.Linker(g.shared) }

func (g *Graph) settings(now time.Time) eval.Settings {
	return eval.Settings{Limit: g.limits.Evaluation, Now: now, Shared: g.shared.Data, Builtins: optimize.Builtins}
}

// newEvaluator is for work on a system's behalf.
func (g *Graph) newEvaluator(ctx context.Context, s *System, now time.Time) *eval.Evaluator {
	settings := g.settings(now)
	settings.Leftovers = s.leftovers
	return eval.New(ctx, settings)
}

// newEvaluatorWithin is for work at the time of a change.
func (g *Graph) newEvaluatorWithin(ctx context.Context, limit time.Duration) *eval.Evaluator {
	settings := g.settings(time.Now())
	settings.Limit = limit
	return eval.New(ctx, settings)
}
