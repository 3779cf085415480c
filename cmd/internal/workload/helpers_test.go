package workload

import (
	"fmt"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/optimize"
)

// lookups are the built-in library's helpers that take one subject.
var lookups = []string{
	"plausible_subjects[input.subject]", "subject_type(input.subject)", "groups_for_subject(input.subject)",
	"dynamic_groups_by_subject[input.subject]", "direct_roles_by_subject[input.subject]", "dynamic_roles_by_subject[input.subject]",
	"transitive_roles[input.subject]", "nontransitive_roles_bound_to_subject(input.subject)", "roles_bound_to_subject(input.subject)",
	"user_can_do_what[input.subject]", "object_users[input.subject]",
}

// lookingUp returns a function that decides one request, by a rule that calls one of the lookups.
func lookingUp(t testing.TB, users int) func(lookup int) {
	shape := Shape{Systems: 1, Users: users}
	rules := "import data.global.systemtypes[\"entitlements:1.0\"].library.policy.rbac.v1 as rbac\n"
	for i, lookup := range lookups {
		rules += fmt.Sprintf("enforce contains {\"allowed\": true, \"entz\": [found]} if { input.lookup == %d; found := rbac.%s }\n", i, lookup)
	}
	system := policies.NewOwner(policies.System, "app")
	system.Modules = []policies.Module{{Path: RulesPath, Source: rules}}
	system.Data = system.Data.Put(parse(t, shape.model(0)), "object")
	graph := load(t, map[string]*policies.Owner{"app": system}, optimize.All)
	return func(lookup int) {
		input := ast.NewObject(policies.Item("subject", ast.String(shape.UserID(0, 7))), policies.Item("lookup", ast.InternedTerm(lookup).Value))
		if decision := graph.Decide(t.Context(), graph.Systems.Get("app"), input, time.Now()); !decision.Allowed() {
			t.Fatalf("%s: %s", lookups[lookup], decision.Reason)
		}
	}
}

// Allocations stand in for time here, since going through the users would take some for each.
func TestLookingUpOneSubjectDoesNotGrowWithTheUsers(t *testing.T) {
	few, many := lookingUp(t, 1000), lookingUp(t, 10_000)
	for i, lookup := range lookups {
		amongFew := testing.AllocsPerRun(5, func() { few(i) })
		amongMany := testing.AllocsPerRun(5, func() { many(i) })
		if amongMany > 2*amongFew {
			t.Errorf("%s makes %.0f allocations among 1,000 users, and %.0f among 10,000", lookup, amongFew, amongMany)
		}
	}
}

func BenchmarkLookingUpOneSubject(b *testing.B) {
	for _, users := range []int{1000, 100_000} {
		lookUp := lookingUp(b, users)
		for i, lookup := range lookups {
			b.Run(fmt.Sprintf("%d users/%s", users, lookup), func(b *testing.B) {
				for b.Loop() {
					lookUp(i)
				}
			})
		}
	}
}
