package reference_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// generator makes one workspace, and then changes to it.
type generator struct {
	dice
	hasLibrary, hasModel bool
	workspace            owners
}

func newGenerator(seed uint64) *generator {
	g := &generator{dice: dice{rand.New(rand.NewPCG(seed, 0))}}
	g.hasLibrary = g.oneIn(3)
	g.hasModel = g.oneIn(4)
	return g
}

var start = time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC)

func (g *generator) value() string {
	return g.pick(`"a"`, `"a"`, `"a"`, `"b"`, `"b"`, `"1"`, `"A"`, "1", "0", "1.0", "true", "false", "null", `["a"]`, `{"a": "a"}`, `{"1": "a"}`)
}

func (g *generator) json(format string, args ...any) ast.Value {
	return ast.MustParseTerm(fmt.Sprintf(format, args...)).Value
}

func (g *generator) storedData() ast.Value {
	return g.json(`{"x": %s, "y": %s, "k": %s, "list": [%s, %s], "map": {"a": %s, "1": %s}}`,
		g.value(), g.value(), g.pick(`"a"`, "1", `"1"`, "0"), g.value(), g.value(), g.value(), g.value())
}

// put holds a value cold, as the server does a small one, or else as it is.
func (g *generator) put(data *policies.Document, value ast.Value, path ...string) *policies.Document {
	if g.oneIn(2) {
		return data.Put(value, path...)
	}
	return data.With(path, policies.DocumentToKeep(value, len(path)))
}

func (g *generator) input() ast.Value {
	if g.oneIn(40) {
		return g.json("%s", g.value())
	}
	return g.json(`{"x": %s, "y": %s, "z": %s, "k": %s, "subject": %s, "action": %s, "resource": %s}`,
		g.value(), g.value(), g.value(), g.pick(`"a"`, "1", `"1"`, "0", `"0"`, `"01"`),
		g.pick(`"ana"`, `"ana"`, `"bo"`, `"staff"`, `"1"`, "1"), g.pick(`"read"`, `"read"`, `"a"`), g.pick(`"/a"`, `"/a"`, `"/a.b"`, "1"))
}

func (g *generator) model() ast.Value {
	entries := func() string {
		return fmt.Sprintf(`[{"actions": [%s], "resources": %s}]`, g.pick(`"read"`, `"*"`, `"re*"`), g.pick(`["/a"]`, `["/*"]`, `["**"]`, `["/{a,b}"]`, `"/a"`))
	}
	members := func(list string) string {
		return g.pick(`{"`+list+`": ["ana"]}`, `{"`+list+`": ["bo", "staff", "1"]}`, `{"membership-attributes": {"k": "a"}}`, `{"membership-attributes": {"k": ["a"]}}`)
	}
	return g.json(`{"users": {"ana": {"k": %s}, "bo": {"k": %s}}, "groups": {"staff": %s}, "resources": {"/*": {"k": %s}, "/a.*": {"k": "a"}, "/a": {"k": 1}},
		"role_bindings": {"r": {"subjects": %s}, "q": {"subjects": %s}},
		"roles": {"r": {"allow": {"include": %s}}, "q": {%q: {"include": %s, "exclude": %s}}}}`,
		g.value(), g.value(), members("users"), g.value(), members("ids"), members("ids"), entries(), g.pick("allow", "deny"), entries(), entries())
}

func module(path string, w *writer) policies.Module {
	return policies.Module{Path: path, Source: w.text.String()}
}

// newWriter returns a writer that may use the library, if there is one.
func (g *generator) newWriter(stored string) *writer {
	w := &writer{dice: g.dice, stored: []string{stored}, request: true}
	if g.hasLibrary && g.oneIn(2) {
		lib := g.pick("data.libraries.lib", "data.libraries.lib", "data.global.lib")
		w.scalars = []string{lib + ".s0", lib + ".s1", lib + ".more.s2"}
		w.functions = []string{lib + ".f0"}
		w.sets = []string{lib + ".e0"}
		w.stored = append(w.stored, lib+".raw")
	}
	return w
}

func (g *generator) library() *policies.Owner {
	owner := policies.NewOwner(policies.Library, "lib")
	owner.Data = owner.Data.Put(g.storedData(), "raw")
	w := (&writer{dice: g.dice, stored: []string{"data.libraries.lib.raw", "data.raw"}, request: true}).inPackage("libraries.lib")
	w.rules("data.libraries.lib", 0)
	more := w.inPackage("libraries.lib.more")
	more.scalarRule("s2")
	owner.Modules = []policies.Module{module("lib.rego", w), module("more/more.rego", more)}
	return owner
}

func (g *generator) system() *policies.Owner {
	owner := policies.NewOwner(policies.System, app)
	owner.Labels = policies.Labels{"tier": g.pick("a", "a", "a", "b")}
	owner.Data = g.put(owner.Data, g.storedData(), "raw")
	owner.Grants = g.grants()

	helpers := g.newWriter("data.raw").inPackage("c")
	if g.oneIn(3) {
		keyed := helpers.inPackage("keyed")
		helpers.keyed = keyed.keyedRules("data.keyed")
		owner.Modules = append(owner.Modules, module("keyed/keyed.rego", keyed))
	}
	helpers.rules("data.c", 4)
	owner.Modules = append(owner.Modules, module("c/c.rego", helpers))
	if g.hasModel {
		g.addModel(owner, helpers)
	}
	if g.oneIn(4) {
		w := helpers.inPackage("transform.newinput")
		w.request = g.oneIn(2)
		w.line("newinput := %s%s", fmt.Sprintf(g.pick(`object.union(input, {"x": %s})`, `object.union(input, {"t": %s})`, `{"x": %s, "subject": "ana"}`), w.scalar()), w.maybeBody())
		owner.Modules = append(owner.Modules, module("transform/newinput/t.rego", w))
		if g.oneIn(2) {
			helpers.scalars = append(helpers.scalars, "data.transform.newinput.newinput.x", "data.transform.newinput.newinput.y")
		}
	}
	if !g.oneIn(3) {
		owner.Metadata = append(owner.Metadata, module("features/features.rego", g.features(helpers)))
	}
	helpers.features = true
	helpers.model = g.hasModel
	if g.oneIn(6) {
		owner.Metadata = append(owner.Metadata, module("notifications/n.rego", notifications(helpers, "metadata.app.notifications")))
	}
	for i, pkg := range []string{"policy", "policy.rules"} {
		if i == 0 || g.oneIn(4) {
			w := helpers.inPackage(pkg)
			w.decisionRules(pkg, `"allowed": true`, `"allowed": true`, `"allowed": true`, `"allowed": true`, `"denied": true`, `"allowed": input.y`)
			if i == 0 && g.oneIn(5) {
				w.line(`rules[k]%s if some k in ["a", input.x] #title: keyed`, g.pick("", " := 1", " contains 1", ".n := 1"))
			}
			owner.Modules = append(owner.Modules, module(pkg+".rego", w))
		}
	}
	return owner
}

func (g *generator) addModel(owner *policies.Owner, helpers *writer) {
	if g.oneIn(2) {
		owner.Data = g.put(owner.Data, g.model(), "object")
		return
	}
	owner.Data = g.put(owner.Data, g.model(), "hr")
	w := helpers.inPackage("object")
	for _, part := range []string{"users", "groups", "resources", "role_bindings", "roles"} {
		w.request = g.oneIn(3)
		switch g.IntN(5) {
		case 0:
			w.line("%s := data.hr.%[1]s%s", part, w.body(1))
		case 1:
			w.line("%s[id] := value if { some id, value in data.hr.%[1]s }", part)
		default:
			w.line("%s := data.hr.%[1]s", part)
		}
	}
	owner.Modules = append(owner.Modules, module("object/object.rego", w))
}

func (g *generator) features(helpers *writer) *writer {
	w := helpers.inPackage("metadata.app.features")
	w.line("region := %s", w.literal()) // for selectors, which see only what is constant
	w.rules("data.metadata.app.features", 2)
	w.line("copied := %s", w.document())
	w.request = g.oneIn(3)
	switch g.IntN(7) {
	case 0:
		w.line("exceptions := {%s}%s", w.scalar(), w.maybeBody())
	case 1:
		w.line(`exceptions := {"a": %s, "b": false}`, g.pick("true", "false", `{"why": "a"}`))
	case 2, 3:
		w.line("exceptions contains %q%s", g.pick(exceptionNames...), w.maybeBody())
	}
	return w
}

func notifications(helpers *writer, pkg string) *writer {
	w := helpers.inPackage(pkg)
	w.line("notify contains %s if { %sdata.context.outcome.allowed }", w.scalar(), w.pick("", "not "))
	return w
}

func (g *generator) grants() (grants []policies.Grant) {
	for _, name := range exceptionNames {
		if g.oneIn(3) {
			grant := policies.Grant{Name: name}
			if g.oneIn(2) {
				grant.ExpiresAt = new(start.Add(time.Hour))
			}
			grants = append(grants, grant)
		}
	}
	return grants
}

func (g *generator) stack(id string) *policies.Owner {
	owner := policies.NewOwner(policies.Stack, id)
	home := "data.stacks." + id
	owner.Data = owner.Data.Put(g.storedData(), "raw")
	if g.oneIn(6) {
		owner.Enforcement = policies.Monitor
	}
	w := g.newWriter(home + ".raw")
	w.stored = append(w.stored, "data.raw")
	w.foreign = []string{"data.c.s0", "data.c.s1", "data.c.m0", "data.c.e0", g.pick("data.metadata.app.features.m0", "data.transform.newinput.newinput")}
	w.packages = []string{g.pick("data.c", ownFeatures)}
	w.keyed = []string{"data.keyed.values", "data.keyed.keys"}
	if g.oneIn(10) {
		w.functions = append(w.functions, "data.c.f0")
	}
	w.features = true
	w = w.inPackage("stacks." + id + ".policy")
	if g.oneIn(2) {
		w.rules(home+".policy", 2)
	}
	w.model = g.hasModel
	w.decisionRules(id, `"denied": true`, `"denied": true`, `"allowed": true`, `"denied": false`)
	owner.Modules = []policies.Module{module("rules.rego", w)}
	if g.oneIn(10) {
		owner.Modules = append(owner.Modules, module("notifications/n.rego", notifications(w, "stacks."+id+".notifications")))
	}
	g.addSelector(owner)
	return owner
}

func (g *generator) addSelector(stack *policies.Owner) {
	var body string
	switch g.IntN(12) {
	case 0:
		body = `data.library.v1.utils.labels.match.v1.all(data.metadata[id].labels.labels, {"tier": {"a"}}, {})`
	case 1, 2:
		body = g.selectorBody(stack)
	case 3, 4:
		stack.Selectors = []policies.Selector{{Include: []policies.Requirement{{Key: "tier", Values: []string{"a"}}}}}
		return
	default:
		stack.Selectors = []policies.Selector{{AllSystems: true}}
		return
	}
	stack.Modules = append(stack.Modules, policies.Module{Path: "selectors/s.rego", Source: "systems contains id if { " + body + " }"})
	if g.oneIn(3) {
		adding := fmt.Sprintf("package stacks.%s\nselectors.systems contains id if { %s }", stack.ID, g.selectorBody(stack))
		stack.Modules = append(stack.Modules, policies.Module{Path: "top.rego", Source: adding})
	}
}

func (g *generator) selectorBody(stack *policies.Owner) string {
	body := g.pick(`data.metadata[id].features.region == "a"`, `data.metadata[id].labels.labels.tier == "b"`,
		`data.metadata[id].labels.labels.tier == data.stacks.`+stack.ID+".raw.x")
	return body + g.pick("", "", ` with data.stacks.`+stack.ID+`.raw.x as "a"`)
}

// change returns the owners that one change replaces. At first that is all of them.
func (g *generator) change() owners {
	if g.workspace == nil {
		changed := owners{app: g.system(), "guard": g.stack("guard")}
		if g.hasLibrary {
			changed["lib"] = g.library()
		}
		return changed
	}
	ids := slices.Sorted(maps.Keys(g.workspace))
	edited := new(*g.workspace[g.pick(append(ids, app)...)])
	switch choice := g.IntN(12); {
	case choice < 3:
		edited.Data = edited.Data.Put(g.storedData(), "raw")
	case choice == 3:
		edited.Data = edited.Data.Put(g.json("%s", g.value()), "raw", g.pick("x", "y"))
	case choice < 6 && edited.ID == app:
		g.editSystem(edited)
	case choice < 6 && edited.Kind == policies.Stack:
		edited.Enforcement = policies.Enforcement(g.pick(string(policies.Enforce), string(policies.Monitor), string(policies.Disabled)))
	case choice == 6 && edited.Kind == policies.Stack:
		return owners{edited.ID: nil}
	case choice < 9:
		id := g.pick("guard", "other")
		return owners{id: g.stack(id)}
	case edited.Kind == policies.Library:
		return owners{"lib": g.library()}
	default:
		return owners{app: g.system()}
	}
	return owners{edited.ID: edited}
}

func (g *generator) editSystem(system *policies.Owner) {
	for _, root := range []string{"object", "hr"} {
		if system.Data.At(root) != nil {
			part := g.pick("users", "groups", "role_bindings", "roles")
			system.Data = g.put(system.Data, policies.Field(g.model(), part), root, part)
			return
		}
	}
	system.Grants = g.grants()
	system.Labels = policies.Labels{"tier": g.pick("a", "b")}
}
