package server_test

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"overrule/cmd/internal/apitest"
	"overrule/policies/propertytest"
)

func TestMain(m *testing.M) {
	propertytest.Seed(25)
	os.Exit(m.Run())
}

// check runs a property against servers that last for one of its cases.
func check(t *testing.T, property func(*rapid.T, *running)) {
	rapid.Check(t, func(r *rapid.T) {
		s := start(t)
		defer s.stop()
		s.API = s.For(rapidTB{t, r})
		property(r, s)
	})
}

// rapidTB sends failures to rapid, so that it can shrink them.
type rapidTB struct {
	testing.TB
	rapid *rapid.T
}

func (t rapidTB) Errorf(format string, args ...any) { t.rapid.Fatalf(format, args...) }
func (t rapidTB) Fatalf(format string, args ...any) { t.rapid.Fatalf(format, args...) }

var ruleKinds = map[string]string{
	"allow":      `enforce contains {"allowed": true, "entz": {"a"}}`,
	"deny":       `enforce contains {"denied": true, "entz": {"d"}}`,
	"both":       `enforce contains {"allowed": true, "denied": true}`,
	"says no":    `enforce contains {"allowed": false, "denied": false}`,
	"never":      `enforce contains {"allowed": true} if input.never`,
	"monitor":    `monitor contains {"allowed": true, "denied": true, "entz": {"m"}}`,
	"fails":      `enforce contains {"allowed": true} if { {"k": v | some v in [1, 2]} }`,
	"malformed":  `enforce contains {"allowed": "yes"}`,
	"only gives": `enforce contains {"entz": {"g"}}`,
}

// layers are the kinds of rule in a system, and then in each of its stacks.
func layersOf(kinds ...string) *rapid.Generator[[][]string] {
	return rapid.SliceOfN(rapid.SliceOfN(rapid.SampledFrom(kinds), 0, 3), 1, 4)
}

var anyKind = slices.Sorted(maps.Keys(ruleKinds))

func decideLayers(s *running, name string, layers [][]string) apitest.JSON {
	files := Files{"systems/" + name + "/system.yaml": "labels: {" + name + ": x}"}
	for i, kinds := range layers {
		dir := "systems/" + name
		if i > 0 {
			dir = fmt.Sprintf("stacks/%s%d", name, i)
			files[dir+"/stack.yaml"] = "selectors: {include: {" + name + ": []}}"
		}
		for j, kind := range kinds {
			files[fmt.Sprintf("%s/policy/%d.rego", dir, j)] = ruleKinds[kind]
		}
	}
	s.Apply(files)
	return s.Decide(name, `{}`, "allowed reason entz")
}

func withRule(t *rapid.T, layers [][]string, kind string) [][]string {
	i := rapid.IntRange(0, len(layers)-1).Draw(t, "layer")
	layers[i] = append(layers[i], kind)
	return layers
}

func TestADenyAlwaysWins(t *testing.T) {
	check(t, func(t *rapid.T, s *running) {
		decideLayers(s, "app", withRule(t, layersOf(anyKind...).Draw(t, "layers"), "deny")).Get("allowed").Is(`false`)
	})
}

func TestSilenceRefusesAndOneAllowIsEnough(t *testing.T) {
	check(t, func(t *rapid.T, s *running) {
		layers := layersOf("says no", "never", "monitor", "only gives").Draw(t, "layers")
		decideLayers(s, "silent", layers).Get("reason").Is(`"NO_RULE_MATCHED"`)
		decideLayers(s, "app", withRule(t, layers, "allow")).Get("allowed").Is(`true`)
	})
}

func TestAFailingStackNeverAllows(t *testing.T) {
	check(t, func(t *rapid.T, s *running) {
		failing := []string{"allow", rapid.SampledFrom([]string{"fails", "malformed"}).Draw(t, "failure")}
		decideLayers(s, "app", append(layersOf(anyKind...).Draw(t, "layers"), failing)).Has(`"allowed":false`, `"reason":"ERROR"`)
	})
}

func TestOrderAndDuplicatesDoNotMatter(t *testing.T) {
	check(t, func(t *rapid.T, s *running) {
		layers := layersOf(anyKind...).Draw(t, "layers")
		shuffled := rapid.Permutation(append(slices.Clone(layers), layers[0])).Draw(t, "order")
		for i, kinds := range shuffled {
			shuffled[i] = rapid.Permutation(slices.Concat(kinds, kinds)).Draw(t, "rules")
		}
		decideLayers(s, "shuffled", shuffled).Is(decideLayers(s, "app", layers).String())
	})
}

// A small world, in which any sequence of these changes is worth trying.
var (
	systemIDs = []string{"s1", "s2"}
	stackIDs  = []string{"k1", "k2"}
	subjects  = []string{"ana", "bo", "cy"}

	conditions = []string{
		`input.subject == "ana"`, `not data.metadata[data.self.metadata.system_id].features.exceptions.x`, `data.libraries.lib.listed[input.subject]`,
		lib + `.policy.rbac.v1.any_role_allows_access[_]`, `data.object.users[input.subject].level == 2`, `true`,
	}
	startingFolder = Files{
		"libraries/lib/listed.json": `{}`,
		"systems/s1/policy/r.rego":  allowAll,
		"systems/s2/object/data.json": `{"users": {}, "groups": {"g": {"membership-attributes": {"level": 2}}}, "role_bindings": {"r": {"subjects": {"ids": ["g"]}}},
			"roles": {"r": {"allow": {"include": [{"actions": ["*"], "resources": ["*"]}]}}}}`,
		"systems/s2/policy/r.rego": allowIf(lib + `.policy.rbac.v1.any_role_allows_access[_]`),
		"stacks/k1/stack.yaml":     everySystem,
		"stacks/k2/stack.yaml":     "selectors: {include: {env: prod}}",
	}
)

var anyChange = rapid.Custom(func(t *rapid.T) string {
	pick := func(from ...string) string { return rapid.SampledFrom(from).Draw(t, "") }
	system := pick(systemIDs...)
	stack := pick(stackIDs...)
	subject := pick(subjects...)
	rule := `enforce contains {"` + pick("allowed", "denied", "other") + `": true, "entz": {"` + pick("e", "f") + `"}} if ` + pick(conditions...)
	return pick(
		putModule(pick(system, stack), "policy/"+pick("r", "q")+".rego", rule),
		putModule(stack, "policy/r.rego", rule),
		putModule(stack, "selectors/s.rego", `systems contains id if data.metadata[id].features.tier == 1`),
		`setLabels(system: "`+system+`", set: [{key: "env", value: "`+pick("prod", "test")+`"}])`,
		`setFeatures(system: "`+system+`", source: `+quote(pick(``, `tier := 1`, `exceptions := {"x"}`, `exceptions contains "x" if input.subject == "bo"`))+`)`,
		`grantException(system: "`+system+`", input: {name: "x", reason: "r"})`,
		`revokeException(system: "`+system+`", name: "x")`,
		`updateStack(id: "`+stack+`", input: {enforcement: `+pick("ENFORCE", "MONITOR", "DISABLED")+`})`,
		`updateStack(id: "`+stack+`", input: {selectors: [{allSystems: true, exclude: [{key: "env", values: ["test"]}]}]})`,
		`putData(owner: "`+system+`", path: "object/users/`+subject+`", value: {level: `+pick("1", "2")+`})`,
		`deleteData(owner: "`+system+`", path: "object/users/`+subject+`")`,
		`putData(owner: "s2", path: "object/groups/g/users", value: ["`+subject+`"])`,
		`putData(owner: "lib", path: "listed/`+subject+`", value: true)`,
		`deleteSystem(id: "s1")`, `createSystem(input: {id: "s1"})`, `deleteStack(id: "k2")`, `createStack(input: {id: "k2", selectors: [{allSystems: true}]})`,
	)
})

// everyAnswer decides each request of the small world. more is further arguments.
func everyAnswer(s *running, more string) apitest.JSON {
	var fields strings.Builder
	for _, system := range systemIDs {
		for _, subject := range subjects {
			fmt.Fprintf(&fields, ` %s_%s: decide(system: %[1]q, input: {subject: %[2]q, action: "a", resource: "r"}%s) { allowed entz system { id } explanation { stacks { verdict } } }`,
				system, subject, more)
		}
	}
	return s.Query("{" + fields.String() + "}")
}

func mutateAtRandom(t *rapid.T, s *running, after func()) {
	for _, change := range rapid.SliceOfN(anyChange, 1, 12).Draw(t, "changes") {
		s.Mutate(change)
		after()
	}
}

// A restart compiles from nothing what was built change by change, so this also tests the building.
func TestARestartChangesNoAnswer(t *testing.T) {
	check(t, func(t *rapid.T, s *running) {
		s.Apply(startingFolder)
		mutateAtRandom(t, s, func() {})
		const state = `{ revision files { path content } stacks { nodes { revision systems { nodes { id } } } } labels { nodes { value systems { totalCount } } } exceptions { totalCount } }`
		answers := everyAnswer(s, "")
		before := s.Query(state)
		restarted := s.restart()
		defer restarted.stop()
		everyAnswer(restarted, "").Is(answers.String())
		restarted.Query(state).Is(before.String())
	})
}

func TestThePastCanBeAskedAndRestored(t *testing.T) {
	check(t, func(t *rapid.T, s *running) {
		s.Apply(startingFolder)
		answers := map[int]string{}
		remember := func() {
			revision := s.Query(`{ revision }`).Get("revision").Int()
			answers[revision] = everyAnswer(s, "").String()
		}
		remember()
		mutateAtRandom(t, s, remember)
		for _, revision := range rapid.Permutation(slices.Sorted(maps.Keys(answers))).Draw(t, "order") {
			everyAnswer(s, fmt.Sprint(", atRevision: ", revision)).Is(answers[revision])
			s.Must(fmt.Sprintf(`rollback(toRevision: %d)`, revision))
			everyAnswer(s, "").Is(answers[revision])
		}
	})
}

func TestAPreviewPredictsWhatHappens(t *testing.T) {
	check(t, func(t *rapid.T, s *running) {
		s.Apply(startingFolder)
		mutateAtRandom(t, s, func() {})
		s.Mutate(`createSystem(input: {id: "s1"})`) // only decisions of a system that exists are logged
		coverage := func() map[string]bool {
			pairs := map[string]bool{}
			for _, stack := range s.Query(`{ stacks { nodes { id systems { nodes { id } } } } }`).Get("stacks.nodes").Items() {
				for _, system := range stack.Get("systems.nodes.*.id").Items() {
					pairs[stack.Get("id").String()+system.String()] = true
				}
			}
			return pairs
		}
		before := everyAnswer(s, "")
		covered := coverage()
		changes := ""
		for _, change := range rapid.SliceOfN(anyChange, 1, 3).Draw(t, "previewed") {
			changes += "{" + asChange(change) + "}"
		}
		preview := s.Query(`{ previewChanges(changes: [` + changes + `]) {
			userErrors { message } warnings { message } coverage { stack entering leaving } impact { newlyDenied newlyAllowed entzChanged } } }`).Get("previewChanges")
		applied := s.Mutate(`applyChanges(changes: [` + changes + `])`)
		preview.Get("userErrors.*.message").Is(applied.Get("userErrors.*.message").String())
		preview.Get("warnings.*.message").Is(applied.Get("warnings.*.message").String())
		if preview.Get("impact").Value == nil {
			return
		}
		for _, change := range preview.Get("coverage").Items() {
			for _, system := range change.Get("entering").Items() {
				covered[change.Get("stack").String()+system.String()] = true
			}
			for _, system := range change.Get("leaving").Items() {
				delete(covered, change.Get("stack").String()+system.String())
			}
		}
		if actual := coverage(); !maps.Equal(covered, actual) {
			t.Fatalf("predicted coverage %v, got %v", covered, actual)
		}
		var denied, allowed, entz int
		after := everyAnswer(s, "")
		for name := range before.Value.(map[string]any) {
			was := before.Get(name)
			is := after.Get(name)
			switch {
			case was.Get("allowed").Value == true && is.Get("allowed").Value == false:
				denied++
			case was.Get("allowed").Value != is.Get("allowed").Value:
				allowed++
			case was.Get("entz").String() != is.Get("entz").String():
				entz++
			}
		}
		preview.Get("impact").Is(fmt.Sprintf(`{"newlyDenied": %d, "newlyAllowed": %d, "entzChanged": %d}`, denied, allowed, entz))
	})
}
