// Package workload generates the workspaces that benchmarks run on, and knows
// the right answer to each request without evaluating any Rego.
package workload

import (
	"fmt"
	"strings"
)

// Shape is the size and the kind of a workspace. Five stacks apply to each
// system: one that covers all of them, and one from each of four other tiers.
type Shape struct {
	Systems, Stacks  int
	Users, Resources int // of each system
	// Actions, unless it is 0, is how many the model lists. Its resources are then those that the roles give.
	Actions    int
	Style      Style
	Exceptions Exceptions
}

// String names a shape in a way that suits a file.
func (s Shape) String() string {
	name := fmt.Sprintf("%d-systems-%d-stacks-%d-users", s.Systems, s.Stacks, s.Users)
	if s.Resources > 0 {
		name += fmt.Sprintf("-%d-resources", s.Resources)
	}
	if s.Actions > 0 {
		name += fmt.Sprintf("-%d-actions", s.Actions)
	}
	return strings.TrimRight(strings.Join([]string{name, string(s.Style), string(s.Exceptions)}, "-"), "-")
}

const (
	tiers         = 5
	groupsPerUser = 3
)

// Everywhere is the id of the stack that covers every system.
const Everywhere = "stack-0"

// SystemID names a system by its number.
func SystemID(system int) string { return fmt.Sprint("system-", system) }

// UserID gives each system users of its own, so that no two object models are alike.
func (s Shape) UserID(system, user int) string {
	return fmt.Sprintf("user-%d@example.test", system*s.Users+user)
}

func (s Shape) groups() int { return max(s.Users/20, groupsPerUser+1) }

func (s Shape) roles() int { return min(s.groups(), 200) }

func (s Shape) groupsOf(user int) (groups [groupsPerUser]int) {
	for i := range groups {
		groups[i] = (user + i*(s.groups()/groupsPerUser)) % s.groups()
	}
	return groups
}

func tierOf(stack int) int {
	if stack == 0 {
		return 0
	}
	return 1 + (stack-1)%(tiers-1)
}

// stackOf picks a system's stack in a tier, so that systems differ in their combinations.
func (s Shape) stackOf(system, tier int) int {
	if tier == 0 {
		return 0
	}
	inTier := (s.Stacks-1-tier)/(tiers-1) + 1
	return tier + (tiers-1)*((system+system/inTier*tier)%inTier)
}

// Files returns the workspace as a folder: each file's content by its path.
func (s Shape) Files() map[string]string {
	files := map[string]string{}
	for stack := range s.Stacks {
		selector := fmt.Sprintf("{include: {tier-%d: [stack-%d]}}", tierOf(stack), stack)
		files[fmt.Sprintf("stacks/stack-%d/stack.yaml", stack)] = "selectors: " + selector + "\n"
		files[fmt.Sprintf("stacks/stack-%d/%s", stack, RulesPath)] = s.StackRules(stack, 0)
	}
	if s.Exceptions == ByLibrary {
		files["libraries/risk/risk.rego"] = riskLibrary
	}
	for system := range s.Systems {
		id := SystemID(system)
		settings := "labels:\n"
		for tier := range tiers {
			settings += fmt.Sprintf("  tier-%d: stack-%d\n", tier, s.stackOf(system, tier))
		}
		if features := s.features(system); features != "" {
			files["metadata/"+id+"/features/features.rego"] = features
		} else if holdsExceptions(system - 1) {
			settings += "exceptions: [{name: tier-0.export, reason: Migration., expiresAt: 2200-01-01}]\n"
		}
		files["systems/"+id+"/system.yaml"] = settings
		files["systems/"+id+"/"+RulesPath] = SystemRules(system, 0)
		files["systems/"+id+"/object/data.json"] = s.model(system)
	}
	return files
}
