// Package workload generates the workspaces that benchmarks run on, and knows
// the right answer to each request without evaluating any Rego.
package workload

import (
	"fmt"
	"strings"

	"overrule/policies"
)

// Shape is the size of a workspace. Five stacks of four rules apply to each
// system: one that covers all of them, and one from each of four other tiers.
type Shape struct {
	Systems, Stacks int
	Users           int // of each system
}

const (
	tiers         = 5
	groupsPerUser = 3
)

// Everywhere is the id of the stack that covers every system.
const Everywhere = "stack-0"

// SystemID names a system by its number.
func SystemID(system int) string { return fmt.Sprint("system-", system) }

// userID gives each system users of its own, so that no two object models are alike.
func (s Shape) userID(system, user int) string {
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

// mayExport is true of the systems whose features waive every tier's ban on exports.
func mayExport(system int) bool { return system%5 == 0 }

// Files returns the workspace as a folder: each file's content by its path.
func (s Shape) Files() map[string]string {
	files := map[string]string{}
	for stack := range s.Stacks {
		selector := fmt.Sprintf("{include: {tier-%d: [stack-%d]}}", tierOf(stack), stack)
		files[fmt.Sprintf("stacks/stack-%d/stack.yaml", stack)] = "selectors: " + selector + "\n"
		files[fmt.Sprintf("stacks/stack-%d/%s", stack, RulesPath)] = StackRules(stack, 0)
	}
	for system := range s.Systems {
		id := SystemID(system)
		settings := "labels:\n"
		var exceptions []string
		for tier := range tiers {
			settings += fmt.Sprintf("  tier-%d: stack-%d\n", tier, s.stackOf(system, tier))
			exceptions = append(exceptions, fmt.Sprintf(`"tier-%d.export"`, tier))
		}
		if mayExport(system) {
			files["metadata/"+id+"/features/features.rego"] = "exceptions := {" + strings.Join(exceptions, ", ") + "}\n"
		} else if mayExport(system - 1) {
			settings += "exceptions: [{name: tier-0.export, reason: Migration., expiresAt: 2200-01-01}]\n"
		}
		files["systems/"+id+"/system.yaml"] = settings
		files["systems/"+id+"/"+RulesPath] = SystemRules(system, 0)
		files["systems/"+id+"/object/data.json"] = s.model(system)
	}
	return files
}

// RulesPath is where, within a system or a stack, its rules are.
const RulesPath = "policy/rules.rego"

const library = `data.global.systemtypes["entitlements:1.0"].library.policy`

// SystemRules are a system's rules. Every edition gives the same answers.
func SystemRules(system, edition int) string {
	return fmt.Sprintf(`package policy

enforce[decision] {
  %s.rbac.v1.any_role_allows_access[message]
  decision := {"allowed": true, "entz": {"app:%d"}, "message": message}
}

# edition %d
`, library, system, edition)
}

// StackRules are a stack's rules, as DAS users write them. Every edition gives the same answers.
func StackRules(stack, edition int) string {
	tier := tierOf(stack)
	return fmt.Sprintf(`package policy

features := data.metadata[data.self.metadata.system_id].features

suspended := {%[1]q, "former-%[2]d@example.test"}

enforce[decision] {
  not features.exceptions["tier-%[2]d.export"]
  input.action == "export"
  %[3]s.general.v1.match_requests[message]
  decision := {"denied": true, "entz": set(), "message": message}
}

enforce[decision] {
  suspended[input.subject]
  decision := {"denied": true, "message": "The account is suspended (edition %[4]d)"}
}

enforce[decision] {
  input.context.risk > %[5]d
  decision := {"denied": true, "message": "The session is too risky"}
}

enforce[decision] {
  input.action == "write"
  startswith(input.resource, "/docs/%[2]d/")
  decision := {"entz": {"audit:%[2]d"}}
}
`, Shape{}.userID(0, suspendedUser(tier)), tier, library, edition, highestRisk+tier)
}

const highestRisk = 94

func suspendedUser(tier int) int { return 7 + 100*tier }

func actionsOf(role int) []string {
	if role%2 == 0 {
		return []string{"read", "write", "export"}
	}
	return []string{"read"}
}

type (
	lists   = map[string][]string
	binding struct {
		Subjects lists `json:"subjects"`
	}
	role struct {
		Allow map[string][]lists `json:"allow"`
	}
	objectModel struct {
		Users    map[string]map[string]string `json:"users"`
		Groups   map[string]lists             `json:"groups"`
		Roles    map[string]role              `json:"roles"`
		Bindings map[string]binding           `json:"role_bindings"`
	}
)

func (s Shape) model(system int) string {
	m := objectModel{map[string]map[string]string{}, map[string]lists{}, map[string]role{}, map[string]binding{}}
	for r := range s.roles() {
		entry := lists{"actions": actionsOf(r), "resources": {fmt.Sprintf("/docs/%d/app-%d/*", r, system)}}
		m.Roles[fmt.Sprint("role-", r)] = role{map[string][]lists{"include": {entry}}}
		m.Bindings[fmt.Sprint("role-", r)] = binding{lists{}}
	}
	for group := range s.groups() {
		name := fmt.Sprint("group-", group)
		bound := m.Bindings[fmt.Sprint("role-", group%s.roles())].Subjects
		m.Groups[name] = lists{}
		bound["ids"] = append(bound["ids"], name)
	}
	for user := range s.Users {
		m.Users[s.userID(system, user)] = map[string]string{"department": fmt.Sprint("department-", user%12)}
		for _, group := range s.groupsOf(user) {
			members := m.Groups[fmt.Sprint("group-", group)]
			members["users"] = append(members["users"], s.userID(system, user))
		}
	}
	return string(policies.Encode(m))
}
