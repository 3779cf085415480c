package optimize_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"pgregory.net/rapid"

	"overrule/policies"
	"overrule/policies/engine"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
	"overrule/policies/propertytest"
)

func TestMain(m *testing.M) {
	propertytest.Seed(150)
	m.Run()
}

func listOf(item *rapid.Generator[string]) *rapid.Generator[string] {
	return rapid.Custom(func(t *rapid.T) string {
		form := rapid.SampledFrom([]string{"[%s, %s]", "[%s, %s]", "[%s, %s]", "{%s, %s}", `{"a": %s, "b": %s}`, "%[1]s"}).Draw(t, "list")
		return fmt.Sprintf(form, item.Draw(t, "first"), item.Draw(t, "second"))
	})
}

// countAnswers counts the roles that the Go function finds, until the test ends.
func countAnswers(t *testing.T) *int {
	builtin := optimize.Builtins["overrule.roles_that"]
	original := builtin.Func
	t.Cleanup(func() { builtin.Func = original })
	count := new(0)
	builtin.Func = func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		return original(call, operands, func(roles *ast.Term) error {
			*count += roles.Value.(ast.Set).Len()
			return yield(roles)
		})
	}
	return count
}

func TestRolesMatchAlikeInGoAndInRego(t *testing.T) {
	answered := countAnswers(t)
	patterns := rapid.SampledFrom([]string{`"a"`, `"a*"`, `"a**"`, `"a***"`, `"*"`, `"**"`, `"a.*"`, `"*.b"`, `"é*"`, `"{a,b}"`, `"a\\*"`, `"["`, `""`, `1`})
	entries := listOf(rapid.Custom(func(t *rapid.T) string {
		return fmt.Sprintf(`{"actions": %s, "resources": %s}`, listOf(patterns).Draw(t, "actions"), listOf(patterns).Draw(t, "resources"))
	}))
	texts := rapid.SampledFrom([]string{`"a"`, `"ab"`, `"a.b"`, `"a*"`, `"éa"`, `"b"`, `""`, `1`})
	limits := policies.DefaultLimits()
	limits.Evaluation = time.Minute
	rapid.Check(t, func(t *rapid.T) {
		system := System(`enforce contains {"message": m} if data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1.any_role_allows_access[m]`)
		WithData(system, fmt.Sprintf(`{"object": {"roles": {"r": {"allow": {"include": %s}}, "s": {"allow": {"include": %s, "exclude": %s}}},
			"role_bindings": {"r": {"subjects": {"ids": ["u", "1"]}}, "s": {"subjects": {"ids": ["u"]}}, "gone": {"subjects": {"ids": ["u"]}}}}}`,
			entries.Draw(t, "r"), entries.Draw(t, "s"), entries.Draw(t, "not s")))
		owners := map[string]*policies.Owner{"app": system}
		quick, _ := engine.NewGraph(&limits).Next(t.Context(), owners)
		plain, _ := engine.NewGraphWith(&limits, optimize.All.Without(optimize.RoleMatching)).Next(t.Context(), owners)
		for range 30 {
			subject := rapid.SampledFrom([]string{`"u"`, `"1"`, "1"}).Draw(t, "subject")
			input := Value(fmt.Sprintf(`{"subject": %s, "action": %s, "resource": %s}`, subject, texts.Draw(t, "action"), texts.Draw(t, "resource")))
			inGo, inRego := engine.Compare(t.Context(), quick, plain, "app", input, time.Now())
			if got, want := fmt.Sprint(inGo.Layers[0].Enforced), fmt.Sprint(inRego.Layers[0].Enforced); got != want {
				t.Fatalf("for %s on %s, Go gives %s and Rego %s", input, system.Data.Value(), got, want)
			}
		}
	})
	if *answered < 20 {
		t.Errorf("the shortcut found only %d roles", *answered)
	}
}
