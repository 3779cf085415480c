package library_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"pgregory.net/rapid"

	"overrule/policies"
	"overrule/policies/library"
	"overrule/policies/propertytest"
)

func TestMain(m *testing.M) {
	propertytest.Seed(200)
	os.Exit(m.Run())
}

type object = map[string]any

// The same few ids turn up as users, groups and service accounts, so that they collide.
var (
	ids        = rapid.SampledFrom([]string{"a", "b", "c", "d", "e"})
	globs      = rapid.SliceOfN(rapid.SampledFrom([]string{"*", "**", "r", "/x/*", "/x/1", "[", "{r,s}"}), 0, 2)
	attributes = rapid.MapOfN(rapid.SampledFrom([]string{"team", "level", "org"}), rapid.SampledFrom([]any{
		"x", "y", 1, 1.0, true, false, nil, object{"p": 1}, object{"p": 1, "q": 2}, object{}, []any{1, 2}, []any{1},
	}), 0, 3)
	account = rapid.OneOf(attributes.AsAny(), attributes.AsAny(), rapid.SampledFrom([]any{false, nil, "text"}))
)

func membership(list string) *rapid.Generator[any] {
	return rapid.Custom(func(t *rapid.T) any {
		members := object{}
		if rapid.Bool().Draw(t, "lists") {
			members[list] = rapid.OneOf(rapid.SliceOfN(ids, 0, 3).AsAny(), rapid.SliceOfN(ids, 0, 3).AsAny(), rapid.SampledFrom([]any{"a", object{"k": "b"}})).Draw(t, list)
		}
		if rapid.Bool().Draw(t, "matches") {
			members["membership-attributes"] = rapid.MapOfN(rapid.SampledFrom([]string{"team", "org"}), rapid.SampledFrom([]any{"x", 1, false, object{"p": 1}, []any{1}}), 0, 2).Draw(t, "wanted")
		}
		return members
	})
}

var entries = map[string]*rapid.Generator[any]{
	"users": account, "service_accounts": account, "resources": attributes.AsAny(), "groups": membership("users"),
	"role_bindings": rapid.Map(membership("ids"), func(subjects any) any { return object{"subjects": subjects} }),
	"roles": rapid.MapOfN(rapid.SampledFrom([]string{"allow", "deny"}), rapid.MapOfN(rapid.SampledFrom([]string{"include", "exclude"}),
		rapid.SliceOfN(rapid.Custom(func(t *rapid.T) any {
			return object{"actions": globs.Draw(t, "actions"), "resources": globs.Draw(t, "resources")}
		}), 0, 3), 1, 2), 1, 2).AsAny(),
}

// edited returns a model with one entry set or removed.
func edited(t *rapid.T, model *policies.Document) *policies.Document {
	part := rapid.SampledFrom([]string{"users", "users", "groups", "groups", "service_accounts", "resources", "roles", "roles", "role_bindings", "role_bindings"}).Draw(t, "part")
	id := ids.Draw(t, "id")
	if part == "resources" {
		id = rapid.SampledFrom([]string{"r", "/x/*", "/x/1", "{r,s}", "[", "/x/1*", "/x/[", "/é/?", "**", `/x/\1`, "/x/1/longer/*"}).Draw(t, "resource")
	}
	if rapid.IntRange(0, 5).Draw(t, "removes") == 0 {
		return model.Put(nil, part, id)
	}
	return model.Put(ast.MustInterfaceToValue(entries[part].Draw(t, "entry")), part, id)
}

func anyModel(t *rapid.T) *policies.Document {
	model := policies.EmptyDocument
	for range 25 {
		model = edited(t, model)
	}
	return model
}

var compiledLibrary = sync.OnceValue(func() *ast.Compiler {
	modules := map[string]*ast.Module{}
	for _, file := range library.Files() {
		modules[file.Name] = file.Syntax
	}
	compiler := ast.NewCompiler().WithStrict(true)
	compiler.Compile(modules)
	return compiler
})

// ask evaluates on stock OPA, with the index as plain JSON, as a bundle has it.
func ask(t rapid.TB, model *policies.Document, index *library.Index, query string, input object) string {
	data := policies.EmptyDocument.With([]string{"object"}, model).With([]string{"overrule", "index"}, index.Document())
	store := inmem.NewFromReader(strings.NewReader(string(policies.AppendJSON(nil, data.Value()))))
	results, err := rego.New(rego.Query(query), rego.Compiler(compiledLibrary()), rego.Store(store), rego.Input(input)).Eval(context.Background())
	if err != nil || len(results) != 1 {
		t.Fatalf("%s: %v, %v", query, results, err)
	}
	return string(policies.Encode(results[0].Expressions[0].Value))
}

func TestTheIndexAgreesWithTheDefinition(t *testing.T) {
	const everyRule = `{name: {rule: value | some rule, value in rules; not startswith(rule, "_")} |
			some name in ["rbac", "abac"]; rules := data.global.systemtypes["entitlements:1.0"].library.policy[name].v1}
		with data.library.parameters as {"attributes": {"team": "x"}, "user_attributes": {}, "resource_attributes": {}, "outcome": "allow or deny", "connective": "include or exclude"}`
	rapid.Check(t, func(t *rapid.T) {
		model := anyModel(t)
		input := object{}
		draw := func(key string, values ...any) {
			if value := rapid.SampledFrom(values).Draw(t, key); value != nil {
				input[key] = value
			}
		}
		draw("subject", "a", "b", "c", "z", 1, nil)
		draw("action", "r", "r", "*", "s.t", 1, nil)
		draw("resource", "r", "r", "/x/1", "/x/1", "/x/1/2", "/x/12", "/é/é", "[", nil)
		index := library.NewIndex(model)
		with := ask(t, model, index, everyRule, input)
		without := ask(t, model, nil, everyRule, input)
		if index == nil || with != without {
			t.Fatalf("model %s\n with the index %s\n        without %s", model.Value(), with, without)
		}
	})
}

func TestTheIndexAgreesWithTheDefinitionForOneSubject(t *testing.T) {
	const everyLookup = `[[
			rbac.subject_type(id), rbac.groups_for_subject(id), rbac.roles_bound_to_subject(id), rbac.nontransitive_roles_bound_to_subject(id),
			[x | x := rbac.plausible_subjects[id]], [x | x := rbac.transitive_roles[id]], [x | x := rbac.user_can_do_what[id]],
			[x | x := rbac.dynamic_groups_by_subject[id]], [x | x := rbac.direct_roles_by_subject[id]], [x | x := rbac.dynamic_roles_by_subject[id]],
		] | some id in ["a", "b", "c", "z", 1]]`
	query := strings.ReplaceAll(everyLookup, "rbac.", `data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1.`)
	rapid.Check(t, func(t *rapid.T) {
		model := anyModel(t)
		with := ask(t, model, library.NewIndex(model), query, object{})
		without := ask(t, model, nil, query, object{})
		if with != without || strings.Count(with, "none") == 0 {
			t.Fatalf("model %s\n with the index %s\n        without %s", model.Value(), with, without)
		}
	})
}

// OPA finds the stored key "7" for the number 7, but an object that a rule builds has no such key.
func TestANumberIsNoSubjectOfAHelper(t *testing.T) {
	const lookups = `[count([x | x := rbac.plausible_subjects[input.id]]), count([x | x := rbac.transitive_roles[input.id]]),
		count([x | x := rbac.user_can_do_what[input.id]]), count([x | x := rbac.dynamic_groups_by_subject[input.id]]),
		count([x | x := rbac.direct_roles_by_subject[input.id]]), count([x | x := rbac.dynamic_roles_by_subject[input.id]])]`
	query := strings.ReplaceAll(lookups, "rbac.", `data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1.`)
	model := policies.EmptyDocument.Put(ast.NewObject(), "users", "7")
	for id, want := range map[any]string{"7": "[1,1,1,1,1,1]", 7: "[0,0,0,0,0,0]"} {
		for _, index := range []*library.Index{library.NewIndex(model), nil} {
			if got := ask(t, model, index, query, object{"id": id}); got != want {
				t.Errorf("%#v, indexed %t: got %s, want %s", id, index != nil, got, want)
			}
		}
	}
}

func TestHoldersAreThoseWhoHoldTheRole(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		model := anyModel(t)
		role := ids.Draw(t, "role")
		index := library.NewIndex(model)
		want := slices.DeleteFunc([]string{"a", "b", "c", "d", "e"}, func(id string) bool { return !slices.Contains(index.RolesOf(id), role) })
		inRego := ask(t, model, nil, `{id | data.overrule.directory.holders(input.role)[id]}`, object{"role": role})
		if got := index.HoldersOf(role); !slices.Equal(got, want) || inRego != string(policies.Encode(want)) {
			t.Fatalf("model %s: the holders are %v in Go and %s in Rego, want %v", model.Value(), got, inRego, want)
		}
	})
}

func TestUpdatingTheIndexGivesWhatBuildingItDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		model := anyModel(t)
		index := library.NewIndex(model)
		for range 20 {
			for range rapid.IntRange(1, 2).Draw(t, "edits") {
				model = edited(t, model)
			}
			index = index.Update(model)
			got := index.Document().Value()
			want := library.NewIndex(model).Document().Value()
			if !policies.Identical(got, want) {
				t.Fatalf("model %s\nupdated %s\n  built %s", model.Value(), got, want)
			}
		}
	})
}

func TestSelectorsMeanTheSameInGoAndInRego(t *testing.T) {
	texts := []string{"a", "a-b", "a.b", "a/b", "A", ""}
	patterns := rapid.SampledFrom([]string{"a", "*", "**", "a-*", "a*", "a/*", "{a,A}", "?"})
	requirements := rapid.MapOfN(patterns, rapid.SliceOfN(patterns, 0, 2), 0, 2)
	rapid.Check(t, func(t *rapid.T) {
		labels := rapid.MapOfN(rapid.SampledFrom(texts[:5]), rapid.SampledFrom(texts), 0, 3).Draw(t, "labels")
		input := object{"labels": labels}
		draw := func(name string) (list []policies.Requirement) {
			given := object{}
			for key, values := range requirements.Draw(t, name) {
				list = append(list, policies.Requirement{Key: key, Values: values})
				given[key] = append([]string{}, values...)
			}
			input[name] = given
			return list
		}
		selector := policies.Selector{Include: draw("include"), Exclude: draw("exclude")}
		matcher, err := selector.Compile()
		if err != nil {
			t.Fatal(err)
		}
		inRego := ask(t, nil, nil, `count([1 | data.library.v1.utils.labels.match.v1.all(input.labels, input.include, input.exclude)])`, input)
		if matcher.Matches(labels) != (inRego == "1") {
			t.Fatalf("Go says %v and Rego %s", matcher.Matches(labels), inRego)
		}
	})
}

func TestAnIndexFindsTheSameWarnings(t *testing.T) {
	leftBehind := 0
	rapid.Check(t, func(t *rapid.T) {
		before := anyModel(t)
		id := ids.Draw(t, "removed")
		model := before.Put(nil, "users", id).Put(nil, "service_accounts", id).Put(nil, "groups", id)
		got := fmt.Sprint(library.CheckModel(before, model, nil, library.NewIndex(before).Update(model)))
		if want := fmt.Sprint(library.CheckModel(before, model, nil, nil)); got != want {
			t.Fatalf("got  %s\nwant %s", got, want)
		}
		leftBehind += strings.Count(got, "no longer in the model")
	})
	if leftBehind < 20 {
		t.Errorf("only %d subjects were left behind", leftBehind)
	}
}
