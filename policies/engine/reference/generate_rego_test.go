package reference_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// This file writes Rego at random. Values come from a small pool, so that
// conditions often hold, and a rule uses only those written before it, so that
// most of it compiles.

type dice struct{ *rand.Rand }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) pick(choices ...string) string { return choices[d.IntN(len(choices))] }

var exceptionNames = []string{"a", "b"}

// writer writes the rules of one package.
type writer struct {
	dice
	text strings.Builder

	// What its rules may use:
	scalars, maps, sets, functions []string
	stored                         []string // objects of stored data, as storedData makes them
	foreign                        []string // another owner's documents, whose types are not checked
	packages                       []string // another owner's, which are read whole
	keyed                          []string // rules with loose keys: see keyedRules
	request                        bool     // the input and the clock
	features                       bool
	model                          bool // the built-in library
	isDeciding                     bool // it has come to the decision rules, which always run
}

// inPackage returns a writer for another package, which may use all that this one could.
func (w *writer) inPackage(name string) *writer {
	next := &writer{
		dice: w.dice, request: w.request, features: w.features, model: w.model,
		scalars: slices.Clone(w.scalars), maps: slices.Clone(w.maps), sets: slices.Clone(w.sets),
		functions: slices.Clone(w.functions), stored: slices.Clone(w.stored), foreign: slices.Clone(w.foreign),
		packages: w.packages, keyed: w.keyed,
	}
	next.line("package %s", name)
	return next
}

func (w *writer) line(format string, args ...any) { fmt.Fprintf(&w.text, format+"\n", args...) }

func (w *writer) literal() string { return w.pick(`"a"`, `"a"`, `"b"`, `"1"`) }

// unknown is a term whose type OPA cannot tell when it compiles.
func (w *writer) unknown() string {
	if w.request && !w.oneIn(3) {
		return w.pick("input.x", "input.x", "input.y", "input.k", "input.subject", "input.x.a", "input.x[0]", "input.z", "input.z.a", "input.missing", `object.get(input, "y", "a")`)
	}
	return w.pick(w.stored...) + w.pick(".x", ".x", ".y", ".k", ".missing", ".list[0]", `.list["1"]`, ".map.a", ".map[1]", `.map["1"]`)
}

func (w *writer) key() string {
	if w.oneIn(3) {
		return w.literal()
	}
	return w.unknown()
}

// looseKey is a number or a string, but never 1.0. OPA finds that in a keyed
// rule only if the same query has asked for 1, so it has no one right answer.
func (w *writer) looseKey() string {
	if w.request && !w.oneIn(3) {
		return w.pick("input.k", "input.k", "input.subject", "input.resource")
	}
	return w.pick(w.stored...) + ".k"
}

// scalar is a term that may be a string.
func (w *writer) scalar() string {
	switch choice := w.IntN(12); {
	case choice < 3 && len(w.scalars) > 0:
		return w.pick(w.scalars...)
	case choice < 5 && len(w.maps) > 0:
		return w.pick(w.maps...) + "[" + w.unknown() + "]"
	case choice == 5 && len(w.functions) > 0:
		return w.pick(w.functions...) + "(" + w.key() + ")"
	case choice == 6 && len(w.foreign) > 0:
		return w.pick(w.foreign...) + w.pick("", "", ".a", "[1]", `["1"]`, "[0]", "["+w.unknown()+"]")
	case choice == 7:
		return w.pick(w.stored...) + w.pick(".map[", ".list[") + w.key() + "]"
	case choice == 8:
		return fmt.Sprintf(w.pick("lower(%s)", `sprintf("%%v", [%s])`, `format_int(to_number(%s), 10)`, `concat("", [%s])`, `json.unmarshal(json.marshal(%s))`), w.unknown())
	case choice == 9:
		return w.literal()
	case choice == 10 && len(w.keyed) > 0:
		return w.pick(w.keyed...) + "[" + w.looseKey() + "]"
	}
	return w.unknown()
}

func (w *writer) collection() string {
	choices := slices.Concat(w.maps, w.sets, w.foreign, w.packages, []string{w.pick(w.stored...) + w.pick(".list", ".map"), `["a", "b"]`})
	return w.pick(choices...)
}

func (w *writer) comparison() string {
	switch choice := w.IntN(17); {
	case choice == 16:
		return w.document() + " == " + w.pick(w.stored...) + w.pick(".x", ".map", ".list", "")
	case choice < 3:
		return w.scalar() + w.pick(" == ", " == ", " = ") + w.literal()
	case choice < 5:
		return w.scalar() + w.pick(" == ", " != ", " != ", " < ") + w.unknown()
	case choice < 7:
		return w.scalar()
	case choice == 7:
		return w.collection() + "[" + w.unknown() + "]"
	case choice == 8:
		return w.scalar() + " in " + w.collection()
	case choice == 9:
		return "count(" + w.collection() + ")" + w.pick(" == 0", " > 0", " > 1")
	case choice == 10:
		return fmt.Sprintf(w.pick(`glob.match("a*", [], %s)`, `startswith(%s, "a")`, "is_string(%s)", `%s in {"a", 1}`, "%s == 1"), w.unknown())
	case choice < 14 && w.features:
		return w.lookup()
	case choice >= 14 && w.model:
		return w.libraryMatch()
	}
	return w.scalar() + " != " + w.literal()
}

const ownFeatures = "data.metadata[data.self.metadata.system_id].features"

func (w *writer) lookup() string {
	features := w.pick(ownFeatures, ownFeatures, "data.metadata.app.features")
	name := `"` + w.pick(exceptionNames...) + `"`
	return w.pick(features+".exceptions["+name+"]", features+".exceptions["+name+"]", name+" in "+features+".exceptions",
		features+".exceptions["+w.unknown()+"]", `object.get(`+features+`, "s0", "b") == "a"`, features+".s0", features+`.s1 == "a"`)
}

const builtIn = `data.global.systemtypes["entitlements:1.0"].library`

func (w *writer) libraryMatch() string {
	if w.oneIn(6) {
		return builtIn + `.utils.v1.input_includes_requirements({"` + w.pick("actions", "x") + `": ["a", "re*"]})` + w.pick("", " == false")
	}
	if w.oneIn(2) {
		return w.snippet()
	}
	rule := w.pick("rbac.v1.any_role_allows_access", "rbac.v1.any_role_allows_access", "rbac.v1.any_role_denies_access", "general.v1.user_is_not_valid",
		`abac.v1.resource_has_attributes_glob`)
	return "count(" + builtIn + ".policy." + rule + `) > 0` + w.pick("", "", ` with data.library.parameters as {"attributes": {"k": "a"}}`)
}

// snippet is a library rule as DAS's editor calls it.
func (w *writer) snippet() string {
	given := w.pick(`"a"`, `"a"`, `"re*"`, "1", w.unknown())
	call := w.pick(
		`abac.v1.user_has_attributes[%s] with data.library.parameters as {"attributes": {"k": %s}}`,
		`abac.v1.resource_has_attributes_glob[%s] with data.library.parameters as {"attributes": {"k": %s}}`,
		`general.v1.match_glob_action_subject_resource[%s] with data.library.parameters as {"actions": [%s], "subjects": {"ana", "b*"}}`,
		`general.v1.action_not_excluded[%s] with data.library.parameters as {"exclude": [%s]}`,
		`calendar.v1.match_month[%s] with data.library.parameters as {"months": [%s]}`,
	)
	return builtIn + ".policy." + fmt.Sprintf(call, "_", given)
}

func (w *writer) replacement() string {
	targets := slices.Concat([]string{w.pick(w.stored...) + ".x", w.pick(w.stored...)}, w.scalars, w.foreign, w.packages)
	switch choice := w.IntN(10); {
	case choice < 3 && w.request:
		return w.pick(`input.x as "a"`, `input as {"x": "b", "k": 1}`, `input.subject as "ana"`, "time.now_ns as 1")
	case choice == 3:
		return w.pick(`lower as "a"`, "lower as upper", "count as 2")
	case choice == 4 && len(w.functions) > 0:
		return w.pick(w.functions...) + w.pick(` as "a"`, " as lower")
	case choice == 4 && len(w.foreign) > 0:
		return w.pick("lower as data.c.f0", `data.c.f0 as "a"`)
	case choice == 6 && len(w.foreign) > 0 && w.isDeciding:
		// OPA may refuse this even in a rule that never runs, where the engine does not.
		return `data.c.m0.a as "a"`
	case choice > 6:
		return w.pick(w.stored...) + ` as {"x": "b", "y": "1", "k": "b", "list": ["b"], "map": {"a": "b"}}`
	case choice == 5 && w.model:
		return w.pick(`data.object.groups as {"staff": {"users": ["bo"]}}`, "data.object.roles as {}", `data.hr.groups as {}`)
	}
	target := w.pick(targets...)
	if target == ownFeatures {
		target = targets[0]
	}
	return target + " as " + w.pick(`"a"`, `"b"`, w.unknown())
}

// condition is one expression of a body. position keeps its variables apart from the others'.
func (w *writer) condition(position int) string {
	item := fmt.Sprintf("item%d", position)
	switch choice := w.IntN(20); {
	case choice < 6:
		return negated(w.comparison())
	case choice == 6:
		return w.comparison() + " with " + w.replacement()
	case choice == 7:
		return negated(w.comparison()) + " with " + w.replacement()
	case choice == 8:
		return fmt.Sprintf("some %s in %s; %[1]s != %[3]s", item, w.collection(), w.unknown())
	case choice == 9:
		return fmt.Sprintf("every %s in %s { %[1]s != %[3]s }", item, w.collection(), w.unknown())
	case choice == 10:
		return fmt.Sprintf("%s := %s; %[1]s != %[3]s", item, w.scalar(), w.literal())
	case choice == 11:
		return fmt.Sprintf("count({%s | %s[%[1]s]}) > 0", item, w.collection())
	case choice == 12 && w.request:
		return "time.now_ns() > 1000"
	}
	return w.comparison()
}

// negated leaves a loop as it is, which `not` could not hold.
func negated(comparison string) string {
	if strings.Contains(comparison, "[_]") {
		return comparison
	}
	return "not " + comparison
}

func (w *writer) body(atMost int) string {
	conditions := make([]string, 1+w.IntN(atMost))
	for i := range conditions {
		conditions[i] = w.condition(i)
	}
	return " if {\n\t" + strings.Join(conditions, "\n\t") + "\n}"
}

func (w *writer) maybeBody() string {
	if w.oneIn(2) {
		return ""
	}
	return w.body(1)
}

func (w *writer) scalarRule(name string) {
	switch w.IntN(10) {
	case 9: // it can be a constant, though what it uses may read the input
		used := w.pick(slices.Concat(w.scalars, w.maps, []string{w.unknown()})...)
		// OPA's store lets a `with` write into stored data that stands in the input. So the whole
		// input is never stored data, and nor is input.z, the one part that a `with` reaches into.
		given := w.pick(`input as {"x": %s.x, "y": %[1]s.y}`, `input.x as %s.x with input.y as %[1]s.y`, `input.z.a as %s.x`)
		w.line(`%s := value if { value := %s with %s%s }`, name, used, fmt.Sprintf(given, w.pick(w.stored...)), w.pick("", "", "; not "+used+" == 7"))
	case 0:
		w.line("default %s := %s\n%[1]s := %[3]s%[4]s", name, w.literal(), w.scalar(), w.body(1))
	case 1:
		w.line("%s := %s%s else := %s", name, w.scalar(), w.body(2), w.scalar())
	case 2: // the two may conflict
		w.line("%s := %s%s\n%[1]s := %[4]s%[5]s", name, w.scalar(), w.body(1), w.scalar(), w.body(1))
	case 3:
		w.line("%s := value if { some value in %s; value != %s }", name, w.collection(), w.unknown())
	case 4, 5:
		w.line("%s := value if { %s; value := %s with %s }", name, w.pick("true", "not "+w.unknown()+" == 7"), w.pick(append(slices.Clone(w.scalars), w.scalar())...), w.replacement())
	default:
		w.line("%s := %s%s", name, w.scalar(), w.maybeBody())
	}
}

func (w *writer) mapRule(name string) {
	switch w.IntN(7) {
	case 0:
		w.line(`%s := {"a": %s, %s: %s}%s`, name, w.scalar(), w.pick(`"1"`, "1", `"b"`), w.scalar(), w.maybeBody())
	case 1:
		w.line("%s := [%s, %s]", name, w.scalar(), w.literal())
	case 2:
		w.line("%s.a := %s%s\n%[1]s[%[4]s] := %[5]s%[6]s", name, w.scalar(), w.body(1), w.pick(`"b"`, "1", `"1"`), w.scalar(), w.maybeBody())
	case 3:
		w.line("%s[key] := value if { some key, value in %s }", name, w.pick(append(slices.Clone(w.maps), `["a", "b"]`, w.pick(w.stored...))...))
	case 4:
		w.line("%s[key] := %s if { key := %s }\n%[1]s.a := %[4]s%[5]s", name, w.scalar(), w.key(), w.scalar(), w.body(1))
	case 5:
		w.line("%s.a[key] := %s if { key := %s }\n%[1]s.b := %[4]s", name, w.scalar(), w.key(), w.unknown())
	default:
		w.line("%s := {key: %s | some key in %s}", name, w.scalar(), w.collection())
	}
}

func (w *writer) setRule(name string) {
	switch w.IntN(3) {
	case 0:
		w.line("%s := {%s, %s}", name, w.scalar(), w.pick("1", `"1"`, `"a"`))
	case 1:
		w.line("%s contains value if { some value in %s }", name, w.collection())
	default:
		for range 1 + w.IntN(2) {
			w.line("%s contains %s%s", name, w.scalar(), w.maybeBody())
		}
	}
}

func (w *writer) function(name string) {
	switch w.IntN(5) {
	case 0:
		w.line("%s(arg) := %s if { arg == %s } else := arg", name, w.scalar(), w.unknown())
	case 1: // the two may conflict
		w.line("%s(arg) := %s if arg != %s\n%[1]s(\"a\") := %[4]s", name, w.scalar(), w.unknown(), w.scalar())
	case 2:
		w.line("default %s(_) := \"b\"\n%[1]s(arg) := %[2]s[arg]", name, w.collection())
	default:
		w.line("%s(arg) := arg%s", name, w.body(1))
	}
}

// rules writes some of the rules s0, s1, m0, e0 and f0, each of which may use those before it.
// A name always has the same shape, so that other owners' Rego goes on compiling after a change.
func (w *writer) rules(pkg string, oneLeftOutIn int) {
	mayUseRequest := w.request
	for _, name := range []string{"s0", "f0", "m0", "e0", "s1"} {
		if oneLeftOutIn > 0 && w.oneIn(oneLeftOutIn) {
			continue
		}
		w.request = mayUseRequest && w.oneIn(3)
		ref := pkg + "." + name
		switch name[0] {
		case 's':
			w.scalarRule(name)
			w.scalars = append(w.scalars, ref)
		case 'm':
			w.mapRule(name)
			w.maps = append(w.maps, ref)
		case 'e':
			w.setRule(name)
			w.sets = append(w.sets, ref)
		case 'f':
			w.function(name)
			w.functions = append(w.functions, ref)
		}
	}
	w.request = mayUseRequest
}

// keyedRules writes rules that pass their keys on to stored data, where 1 finds "1".
// They are only ever read by key. Once a query has read such a rule whole, OPA
// answers from its cache, where 1 does not, so there would be no one right answer.
func (w *writer) keyedRules(pkg string) []string {
	stored := w.pick(w.stored...) + w.pick(".map", ".list")
	w.line("values[key] := value if { some key, value in %s }", stored)
	w.line("keys contains key if %s[key]", stored)
	return []string{pkg + ".values", pkg + ".keys"}
}

// decisionRules writes rules whose decisions name them.
func (w *writer) decisionRules(prefix string, verdicts ...string) {
	w.isDeciding = true
	form := w.pick("%s contains %s", "%s contains %s", "%s[%s]")
	count := 1 + w.IntN(3)
	if w.oneIn(10) {
		count = 10 // enough for the rule index
	}
	for i := range count {
		title := fmt.Sprintf("%s%d", prefix, i)
		extra, body := w.decisionExtra(), w.body(2)
		if w.oneIn(3) {
			extra, body = `, "entz": seen`, w.observation()
		}
		if w.features && w.oneIn(6) {
			body = strings.Replace(body, "{", "{ not "+w.lookup()+";", 1) // so that it can be waived
		}
		decision := fmt.Sprintf(`{"rule": %q, %s%s}`, title, w.pick(verdicts...), extra)
		w.line("\n# METADATA\n# title: %s\n"+form+"%s", title, w.pick("enforce", "enforce", "enforce", "monitor"), decision, body)
	}
}

// document is any rule that may be read whole.
func (w *writer) document() string {
	return w.pick(slices.Concat(w.scalars, w.maps, w.sets, w.foreign, []string{w.unknown()})...)
}

// observation is a body that puts a document's whole value in `seen`, which shows more than a condition would.
func (w *writer) observation() string {
	observed, with := w.document(), ""
	switch {
	case w.model && w.oneIn(2):
		observed = builtIn + ".policy.rbac.v1.roles_bound_to_request_subject"
		with = " with " + w.pick("data.object.role_bindings as {}", "data.hr.groups as {}", `data.object.groups as {"staff": {"users": ["bo"]}}`)
	case w.features && w.oneIn(3):
		observed = ownFeatures + w.pick(".s0", ".s1", ".copied", ".copied", ".exceptions")
	case w.oneIn(2):
		with = " with " + w.replacement()
	}
	return " if { seen := [value | value := " + observed + "]" + with + " }"
}

func (w *writer) decisionExtra() string {
	switch choice := w.IntN(12); {
	case choice < 3:
		return `, "entz": {` + w.scalar() + "}"
	case choice == 3:
		return `, "entz": [` + w.collection() + "]"
	case choice == 4:
		return `, "notify": [` + w.scalar() + "]"
	case choice == 5 && w.model:
		return `, "entz": ` + builtIn + ".policy.rbac.v1." + w.pick("roles_bound_to_request_subject", "groups_for_input_user")
	}
	return ""
}
