// Package engine compiles the Rego of systems, stacks and libraries, decides
// requests with it, and explains those decisions. It knows nothing of who asks.
package engine

import (
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"overrule/policies"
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

	applied policies.Tree[[]selection]  // system → its stacks, by id
	covered policies.Tree[policies.Set] // stack → its systems
	users   policies.Tree[policies.Set] // library, stack or anyOwner → the owners that refer to it
	lively  policies.Set                // systems with live rules that a stack might read
	sources policies.Tree[*unit]        // of stacks and libraries, for linking
	shared  *policies.Document          // their data

	limits *policies.Limits
	joints *lru.Cache[jointKey, *joint]
}

// selection is one stack's hold on one system.
type selection struct {
	stack   string
	problem *policies.Problem // why it could not be told whether the stack applies
}

// NewGraph returns the empty workspace.
func NewGraph(limits *policies.Limits) *Graph {
	joints, _ := lru.New[jointKey, *joint](jointsKept) // it fails only for a size below 1
	return &Graph{shared: policies.EmptyDocument, limits: limits, joints: joints}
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
	selections := g.applied.Get(system)
	ids := make([]string, len(selections))
	for i, s := range selections {
		ids[i] = s.stack
	}
	return ids
}

// SystemsOf returns the ids of the systems that a stack applies to.
func (g *Graph) SystemsOf(stack string) policies.Set { return g.covered.Get(stack) }

// UsersOf returns the ids of the owners whose Rego names a library or a stack.
func (g *Graph) UsersOf(id string) policies.Set { return g.users.Get(id) }

// LabelKey is a label as a key of Graph.Labelled, which sorts by key and then by value.
func LabelKey(label policies.Label) string { return label.Key + "\x00" + label.Value }

// SplitLabelKey is the inverse of LabelKey.
func SplitLabelKey(key string) policies.Label {
	name, value, _ := strings.Cut(key, "\x00")
	return policies.Label{Key: name, Value: value}
}
