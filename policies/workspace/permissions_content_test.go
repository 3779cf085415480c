package workspace_test

import (
	"slices"
	"strings"
	"testing"

	"overrule/policies"
	"overrule/policies/access"
)

func TestAddingToASelectorFromAnotherModuleWidensTheStack(t *testing.T) {
	f := newFixture(t)
	const usual = `import data.library.v1.utils.labels.match.v1 as match
systems contains id if match.all(data.metadata[id].labels.labels, {"tier": {"iron"}}, {})`
	adding := func(system string) policies.Change {
		return policies.Change{ID: "extra", Modules: module("more.rego", "package stacks.extra\nselectors.systems contains \""+system+"\"")}
	}
	f.commit(create(policies.Stack, "extra", denyAll), policies.Change{ID: "extra", Modules: module("selectors/selector.rego", usual)})

	wantRefused(t, apply(t, f.as(access.Owner, "extra"), request(adding("to-come"))), policies.Forbidden)
	wantAllowed(t, f.admin(), "shop", "read", true)
	f.commit(adding("shop"))
	wantAllowed(t, f.admin(), "shop", "read", false)
}

func TestAStacksOwnerAndItsMetadataManagerKeepToTheirOwnRules(t *testing.T) {
	put := func(id, path, rules string) policies.Change {
		return policies.Change{ID: id, Modules: module(path, "package stacks."+id+"\n"+rules)}
	}
	f := newFixture(t)
	f.commit(create(policies.Stack, "extra", denyAll),
		policies.Change{ID: "extra", Modules: module("selectors/selector.rego", `systems contains id if { data.stacks.extra.lists.on; data.metadata[id].labels.labels.x }`)},
		policies.Change{ID: "extra", Modules: module("lists/on.rego", `on := true`)})
	f.commit(create(policies.Stack, "added", denyAll),
		policies.Change{ID: "added", Modules: module("selectors/selector.rego", `systems contains "none"`)},
		put("added", "more.rego", `selectors.systems contains id if startswith(data.metadata[id].labels.labels.x, "a")`))
	for name, c := range map[string]struct {
		role   access.Role
		change policies.Change
	}{
		"hiding a built-in from the selector": {access.Owner, put("added", "hide.rego", `startswith(a, b) if a != b`)},
		"adding to a selector yet to come":    {access.Owner, put("guard", "more.rego", `selectors.systems contains "bank"`)},
		"adding a decision":                   {access.MetadataManager, put("extra", "more.rego", `policy.enforce contains {"allowed": true}`)},
		"wiping the decisions":                {access.MetadataManager, put("extra", "rules.rego", `unread := true`)},
		"adding a rule that is not read":      {access.MetadataManager, put("extra", "more.rego", `system.log.drop := true`)},
	} {
		t.Run(name, func(t *testing.T) {
			wantRefused(t, apply(t, f.as(c.role, c.change.ID), dryRun(c.change)), policies.Forbidden)
			wantAccepted(t, apply(t, f.admin(), dryRun(c.change)))
		})
	}
	switchOff := policies.Change{ID: "extra", Modules: module("lists/on.rego", `on := false`)}
	wantAccepted(t, apply(t, f.as(access.MetadataManager, "extra"), dryRun(switchOff)))
}

func TestReadingARuleInASelectorDoesNotMakeItTheMetadataManagers(t *testing.T) {
	f := newFixture(t)
	f.commit(create(policies.Stack, "extra", `enforce contains {"denied": true} if input.subject in data.stacks.extra.banned`),
		setData("extra", "banned", `["ana"]`),
		policies.Change{ID: "extra", Modules: module("selectors/selector.rego", `systems contains "none" if { data.stacks.extra.banned; data.stacks.extra.system.log.drop }`)})
	manager := f.as(access.MetadataManager, "extra")

	wantRefused(t, apply(t, manager, request(setData("extra", "banned", `[]`))), policies.Forbidden)
	wantRefused(t, apply(t, manager, request(policies.Change{ID: "extra", Modules: module("system/log/drop.rego", `drop := true`)})), policies.Forbidden)
}

func TestASelectorReadsTheAnnotationsAboveIt(t *testing.T) {
	f := newFixture(t)
	const selector = `systems contains id if { some link in rego.metadata.chain(); some id in object.get(link, ["annotations", "custom", "ids"], []) }`
	f.commit(create(policies.Stack, "extra", denyAll), policies.Change{ID: "extra", Modules: module("selectors/selector.rego", selector)})
	annotate := policies.Change{ID: "extra", Modules: module("above.rego", "# METADATA\n# scope: subpackages\n# custom:\n#   ids: [shop]\npackage stacks.extra\nunread := 1")}

	result := apply(t, f.as(access.Owner, "extra"), request(annotate))
	wantEqual(t, "whether the owner is refused", len(result.Errors) > 0, true)
	f.commit(annotate)
	wantAllowed(t, f.admin(), "shop", "read", false)
}

// wantRoles tries a change with each of the two roles over its owner, and with both.
func (f *fixture) wantRoles(t *testing.T, change policies.Change, enough ...access.Role) {
	t.Helper()
	var both []access.Grant
	for _, role := range []access.Role{access.Owner, access.MetadataManager} {
		both = append(both, access.Grant{Role: role, Scope: change.ID})
		errs := apply(t, f.as(role, change.ID), dryRun(change)).Errors
		isForbidden := len(errs) > 0 && errs[0].Code == policies.Forbidden
		if isForbidden == slices.Contains(enough, role) {
			t.Errorf("%s alone gets the errors %v", role, errs)
		}
	}
	wantAccepted(t, apply(t, f.ViewAs(access.NewPrincipal("ana", nil, both...)), dryRun(change)))
}

func TestEachPartOfAStackTakesTheRolesOfThoseWhoReadIt(t *testing.T) {
	put := func(path, source string) policies.Change {
		return policies.Change{ID: "extra", Modules: module(path, source)}
	}
	const selector = `systems contains id if { data.stacks.extra.lists.chosen[id]; not data.stacks.extra.stop; data.stacks.extra.shared }
`
	f := newFixture(t)
	f.commit(create(policies.Stack, "extra", `enforce contains {"denied": true} if { data.stacks.extra.lists.banned[input.subject]; data.stacks.extra.shared }`),
		put("selectors/selector.rego", selector),
		put("lists/chosen.rego", `chosen contains id if { some id in ["none"]; startswith(id, "n") }`),
		put("lists/banned.rego", `banned := {"eve"}`),
		setData("extra", "shared", `true`))
	wholeData := policies.Change{ID: "extra", Data: &policies.DataEdit{Value: value(`{"` + strings.Repeat("k", 700) + `": 1, "shared": false}`)}}
	owner, manager := []access.Role{access.Owner}, []access.Role{access.MetadataManager}
	for name, c := range map[string]struct {
		change policies.Change
		enough []access.Role
	}{
		"what the selector reads":             {put("lists/chosen.rego", `chosen contains "other"`), manager},
		"its neighbour in the package":        {put("lists/banned.rego", `banned := {"bo"}`), owner},
		"a new neighbour":                     {put("lists/more.rego", `more := 1`), owner},
		"a neighbour that adds to it":         {put("lists/more.rego", `chosen contains "other"`), manager},
		"a neighbour that hides a name":       {put("lists/more.rego", `startswith(a, b) if a != b`), manager},
		"a package where it reads":            {put("stop/empty.rego", `# nothing`), manager},
		"a module that both read":             {put("lists/banned.rego", "banned := {\"bo\"}\nchosen contains \"other\""), nil},
		"data that both read":                 {setData("extra", "shared", `false`), nil},
		"all of the data at once":             {wholeData, nil},
		"the selector's test":                 {put("selectors/selector_test.rego", `test_none if count(systems) == 1`), slices.Concat(owner, manager)},
		"another test":                        {put("policy/rules_test.rego", `test_none if count(enforce) == 0`), owner},
		"a decision in the selector's folder": {put("selectors/more.rego", "package policy\n"+allowAll), owner},
	} {
		t.Run(name, func(t *testing.T) { f.wantRoles(t, c.change, c.enough...) })
	}
}

func TestAnnotationsSteerASelectorFromAnyOfItsRules(t *testing.T) {
	const listed = `if { some link in rego.metadata.chain(); some id in object.get(link, ["annotations", "custom", "ids"], []) }`
	const annotation = "# METADATA\n# scope: subpackages\n# custom:\n#   ids: [shop]\npackage stacks.extra"
	for name, c := range map[string]struct{ selector, helper, annotated string }{
		"a rule that adds to it": {`systems contains "none"`, "package stacks.extra\nselectors.systems contains id " + listed, ""},
		"a helper":               {`systems := data.stacks.extra.a.b.ids`, "package stacks.extra.a.b\nids contains id " + listed, ".a"},
		"a module with no rules": {`systems contains id ` + listed, "package stacks.extra.unread", ".selectors"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.commit(create(policies.Stack, "extra", denyAll),
				policies.Change{ID: "extra", Modules: module("selectors/selector.rego", c.selector)},
				policies.Change{ID: "extra", Modules: module("helper.rego", c.helper)})
			toCome := policies.Change{ID: "extra", Modules: module("above.rego", strings.Replace(annotation, "shop", "to-come", 1)+c.annotated)}
			f.wantRoles(t, toCome, access.MetadataManager)
			f.commit(policies.Change{ID: "extra", Modules: module("above.rego", annotation+c.annotated)})
			wantAllowed(t, f.admin(), "shop", "read", false)
		})
	}
}

func TestWhatOtherOwnersReadOfAStackIsNotItsMetadataManagers(t *testing.T) {
	const reads = `enforce contains {"denied": true} if data.stacks.extra.blocked[input.action]`
	for name, c := range map[string]struct {
		reader policies.Change
		enough []access.Role
	}{
		"a stack's rule":      {setRules("guard", reads), nil},
		"a system's helper":   {policies.Change{ID: "shop", Modules: module("c/c.rego", `blocked := data.stacks.extra.blocked`)}, nil},
		"a library":           {setRules("util", `open if not data.stacks.extra.blocked.read`), nil},
		"some other document": {setRules("guard", strings.Replace(reads, "blocked", "other", 1)), []access.Role{access.MetadataManager}},
		"another selector": {
			policies.Change{ID: "vault", Modules: module("selectors/s.rego", `systems contains "none" if data.stacks.extra.blocked`)}, []access.Role{access.MetadataManager},
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.commit(create(policies.Stack, "extra", denyAll), setData("extra", "blocked", `{"read": true}`), c.reader,
				policies.Change{ID: "extra", Modules: module("selectors/selector.rego", `systems contains "none" if data.stacks.extra.blocked`)})
			f.wantRoles(t, setData("extra", "blocked", `{}`), c.enough...)
		})
	}
}

func TestEachPartOfASystemTakesItsRoles(t *testing.T) {
	put := func(path, source string) policies.Change {
		return policies.Change{ID: "shop", Modules: module(path, source)}
	}
	f := newFixture(t)
	f.commit(policies.Change{ID: "shop", Features: new(`quiet := data.system.log.drop`)})
	f.wantRoles(t, put("system/log/drop.rego", `drop := true`))
	f.wantRoles(t, put("transform/newinput/t_test.rego", `test_nothing if not data.transform.newinput.newinput`), access.Owner, access.MetadataManager)
}

func TestAStacksOwnerMayNarrowItInAnySpelling(t *testing.T) {
	excluding := func(value string) policies.Selector {
		return policies.Selector{AllSystems: true, Exclude: selecting("env", value).Include}
	}
	type selectors = []policies.Selector
	for _, c := range []struct {
		before, after selectors
		isNarrower    bool
	}{
		{selectors{selecting("zone", "us-**")}, selectors{selecting("zone", "us-east-1")}, true},
		{selectors{selecting("zone", "us-*")}, selectors{selecting("zone", "us-east-1")}, false},
		{selectors{selecting("zone", "p**")}, selectors{selecting("zone", "p*")}, true},
		{selectors{selecting("zone", "p*")}, selectors{selecting("zone", "p**")}, false},
		{selectors{selecting("zone", "p?")}, selectors{selecting("zone", "p*")}, false},
		{selectors{selecting("zone", "**")}, selectors{selecting("zone", "us-*")}, true},
		{selectors{excluding("dev")}, selectors{excluding("dev*")}, true},
		{selectors{excluding("dev*")}, selectors{excluding("dev")}, false},
		{selectors{selecting("env", "a"), selecting("env", "b")}, selectors{selecting("env", "a", "b")}, true},
		{selectors{selecting("env", "a"), selecting("env", "b")}, selectors{selecting("env", "a", "c")}, false},
	} {
		f := newFixture(t)
		f.commit(policies.Change{ID: "guard", Selectors: &c.before})
		errs := apply(t, f.as(access.Owner, "guard"), dryRun(policies.Change{ID: "guard", Selectors: &c.after})).Errors
		if (len(errs) == 0) != c.isNarrower {
			t.Errorf("from %v to %v: %v", c.before, c.after, errs)
		}
	}
}
