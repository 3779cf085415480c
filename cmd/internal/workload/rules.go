package workload

import (
	"fmt"
	"strings"
)

// Style is the way in which the stacks' rules are written.
type Style string

// The styles.
const (
	StraightLine Style = ""             // a few comparisons, and then a decision
	Snippets     Style = "snippets"     // library rules with parameters, as DAS's editor and renderSnippet write them
	OneLiners    Style = "one-liners"   // 200 rules, each on another subject
	HandWritten  Style = "hand-written" // loops, functions and a token's claims
)

// RulesPath is where, within a system or a stack, its rules are.
const RulesPath = "policy/rules.rego"

const library = `data.global.systemtypes["entitlements:1.0"].library`

// SystemRules are a system's rules. Every edition gives the same answers.
func SystemRules(system, edition int) string {
	return fmt.Sprintf(`package policy

enforce[decision] {
  %s.policy.rbac.v1.any_role_allows_access[message]
  decision := {"allowed": true, "entz": {"app:%d"}, "message": message}
}

# edition %d
`, library, system, edition)
}

// StackRules are a stack's rules. Every edition gives the same answers.
func (s Shape) StackRules(stack, edition int) string {
	tier := tierOf(stack)
	rules := map[Style]string{StraightLine: straightLine, Snippets: snippets, OneLiners: oneLiners(tier), HandWritten: handWritten}[s.Style]
	return strings.NewReplacer(
		"LIBRARY", library, "TIER", fmt.Sprint(tier), "EDITION", fmt.Sprint(edition), "SUSPENDED", Shape{}.UserID(0, suspendedUser(tier)),
		"HIGHEST_RISK", fmt.Sprint(highestRisk+tier), "FROZEN", fmt.Sprint(frozenFolder(tier)),
	).Replace(rules)
}

// stacksDeny reports whether any stack denies a request.
func (s Shape) stacksDeny(q question) bool {
	person := q.system*s.Users + q.user
	if s.Style == OneLiners {
		return person < tiers*oneLinersInStack && isBlocked(person)
	}
	for tier := range tiers {
		isFrozen := s.Style == Snippets && q.folder == frozenFolder(tier) && q.folder < s.Resources
		if person == suspendedUser(tier) || isFrozen {
			return true
		}
	}
	isTooRisky := s.Style != Snippets && q.risk > highestRisk
	return isTooRisky || (q.action == "export" && !s.mayExport(q))
}

// stacksAudit reports whether a stack adds an entitlement that names the request's folder.
func (s Shape) stacksAudit(q question) bool {
	return s.Style != OneLiners && q.action == "write" && q.folder < tiers
}

const highestRisk = 94

func suspendedUser(tier int) int { return 7 + 100*tier }

func frozenFolder(tier int) int { return tiers + tier }

const straightLine = `package policy

features := data.metadata[data.self.metadata.system_id].features

suspended := {"SUSPENDED", "former-TIER@example.test"}

enforce[decision] {
  not features.exceptions["tier-TIER.export"]
  input.action == "export"
  LIBRARY.policy.general.v1.match_requests[message]
  decision := {"denied": true, "entz": set(), "message": message}
}

enforce[decision] {
  suspended[input.subject]
  decision := {"denied": true, "message": "The account is suspended (edition EDITION)"}
}

enforce[decision] {
  input.context.risk > HIGHEST_RISK
  decision := {"denied": true, "message": "The session is too risky"}
}

enforce[decision] {
  input.action == "write"
  startswith(input.resource, "/docs/TIER/")
  decision := {"entz": {"audit:TIER"}}
}
`

const snippets = `package policy

# edition EDITION

enforce[decision] {
  features := data.metadata[data.self.metadata.system_id].features
  not features.exceptions["tier-TIER.export"]
  LIBRARY.utils.v1.input_includes_requirements({"actions": ["export"]})
  LIBRARY.policy.general.v1.match_requests[message]
  decision := {"denied": true, "message": message}
}

enforce[decision] {
  parameters := {"subjects": {"SUSPENDED", "former-*@example.test"}, "actions": {"*"}}
  LIBRARY.policy.general.v1.match_glob_action_subject_resource[message] with data.library.parameters as parameters
  decision := {"denied": true, "entz": set(), "message": message}
}

enforce[decision] {
  parameters := {"attributes": {"department": "closed-TIER"}}
  LIBRARY.policy.abac.v1.user_has_attributes[message] with data.library.parameters as parameters
  decision := {"denied": true, "entz": set(), "message": message}
}

enforce[decision] {
  LIBRARY.policy.abac.v1.resource_has_attributes_glob[message] with data.library.parameters as {"attributes": {"shelf": FROZEN}}
  decision := {"denied": true, "message": message}
}

enforce[decision] {
  filters := {"actions": {"write"}, "resources": {"/docs/TIER/**"}}
  LIBRARY.utils.v1.input_includes_requirements(filters)
  parameters := {"days": {"Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"}, "timezone": "Europe/Lisbon"}
  LIBRARY.policy.calendar.v1.match_day_of_week[message] with data.library.parameters as parameters
  decision := {"entz": {"audit:TIER"}, "message": message}
}
`

const oneLinersInStack = 200

// isBlocked is true of one in ten. The other rules name people who have left.
func isBlocked(person int) bool { return person%10 == 0 }

func oneLiners(tier int) string {
	var rules strings.Builder
	rules.WriteString("package policy\n\n# edition EDITION\n\n")
	for i := range oneLinersInStack {
		person := tier*oneLinersInStack + i
		subject := Shape{}.UserID(0, person)
		if !isBlocked(person) {
			subject = "former-" + subject
		}
		fmt.Fprintf(&rules, `enforce[{"denied": true, "message": "Blocked by ticket %d"}] { input.subject == %q }`+"\n", person, subject)
	}
	return rules.String()
}

const handWritten = `package policy

# edition EDITION

features := data.metadata[data.self.metadata.system_id].features

claims := io.jwt.decode(input.jwt)[1]

suspended := [{"id": "former-TIER@example.test", "why": "left"}, {"id": "SUSPENDED", "why": "audit"}]

limits := {"office": 100, "vpn": HIGHEST_RISK, "public": 10}

has_scope(wanted) if {
	some scope in split(claims.scope, " ")
	scope == wanted
}

is_within(path, folder) if split(trim_prefix(path, "/"), "/")[1] == folder

signed_in_strongly if {
	every method in ["pwd", "otp"] {
		method in claims.amr
	}
}

enforce contains {"denied": true, "message": "Exports are off"} if {
	input.action == "export"
	not features.exceptions["tier-TIER.export"]
}

enforce contains {"denied": true, "message": sprintf("%s is suspended: %s", [entry.id, entry.why])} if {
	some entry in suspended
	entry.id == claims.sub
}

enforce contains {"denied": true, "message": "The session is too risky"} if {
	some network, limit in limits
	network == input.context.network
	input.context.risk > limit
}

enforce contains {"denied": true, "message": "Sign in with a second factor"} if not signed_in_strongly

enforce contains {"entz": {"audit:TIER"}} if {
	input.action == "write"
	has_scope("docs")
	is_within(input.resource, "TIER")
}
`
