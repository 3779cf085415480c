package workspace_test

import (
	"slices"
	"strings"
	"testing"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/folder"
	"overrule/policies/workspace"
)

var allRoles = []access.Role{access.Decider, access.Agent, access.Viewer, access.Owner, access.MetadataManager, access.Administrator}

// This is the table of roles in docs/security.md, for roles over the owner that is changed.
func TestEachChangeTakesItsRole(t *testing.T) {
	f := newFixture(t)
	f.commit(
		policies.Change{ID: "shop", Features: new(`level := data.settings.level`)},
		setData("shop", "settings", `{"level": 1}`),
		setEnforcement("vault", policies.Disabled),
	)
	owners := []access.Role{access.Owner, access.Administrator}
	managers := []access.Role{access.MetadataManager, access.Administrator}
	editors := []access.Role{access.Owner, access.MetadataManager, access.Administrator}
	narrower := selecting("tier", "gold")
	narrower.Exclude = []policies.Requirement{{Key: "zone"}}
	cases := []struct {
		name   string
		change policies.Change
		may    []access.Role
	}{
		{"a system's rules", setRules("shop", denyAll), owners},
		{"a system's data", setData("shop", "staff", `["ana"]`), owners},
		{"a stack's rules", setRules("guard", denyAll), owners},
		{"a library's rules", setRules("util", `open := false`), owners},
		{"a name", rename("shop", "Shop"), editors},
		{"narrowing a stack", setSelector("guard", narrower), editors},
		{"monitoring a stack", setEnforcement("guard", policies.Monitor), editors},
		{"disabling a stack", setEnforcement("guard", policies.Disabled), editors},
		{"labels", setLabel("shop", "tier", "free"), managers},
		{"features", policies.Change{ID: "shop", Features: new(`exceptions := {"guard.export"}`)}, managers},
		{"data that the features read", setData("shop", "settings", `{"level": 2}`), managers},
		{"an exception", grantException("shop", "guard.export", nil), managers},
		{"the transform", policies.Change{ID: "shop", Modules: module("transform/newinput/newinput.rego", `newinput := {}`)}, managers},
		{"widening a stack", setSelector("guard", selecting("tier", "gold", "free")), managers},
		{"widening a stack to systems yet to come", setSelector("guard", selecting("tier", "gold", "silver")), managers},
		{"enabling a stack", setEnforcement("vault", policies.Enforce), managers},
		{"deleting", remove("shop"), []access.Role{access.Administrator}},
		{"creating", createSystem("mail", allowAll), nil},
	}
	for _, c := range cases {
		for _, role := range allRoles {
			t.Run(c.name+"/"+string(role), func(t *testing.T) {
				result := apply(t, f.as(role, c.change.ID), dryRun(c.change))
				if slices.Contains(c.may, role) {
					wantAccepted(t, result)
				} else {
					wantRefused(t, result, policies.Forbidden)
				}
			})
		}
		t.Run(c.name+"/by another system's administrator", func(t *testing.T) {
			wantRefused(t, apply(t, f.as(access.Administrator, "wiki"), request(c.change)), policies.Forbidden)
		})
	}
}

func TestOnlyAnAdministratorOfTheWorkspaceManagesIt(t *testing.T) {
	f := newFixture(t)
	token := newToken(access.Viewer, "shop")
	f.storeToken(token)
	binding := &access.Binding{Subject: new("bo"), Grant: token.Grants[0]}
	f.storeBinding(binding)
	views := map[string]*workspace.View{
		"an owner of all":           f.as(access.Owner, access.Workspace),
		"a metadata manager of all": f.as(access.MetadataManager, access.Workspace),
		"an administrator of shop":  f.as(access.Administrator, "shop"),
	}
	for name, view := range views {
		t.Run(name, func(t *testing.T) {
			wantForbidden := func(result *workspace.Result, err error) {
				t.Helper()
				check(t, err)
				wantRefused(t, result, policies.Forbidden)
			}
			wantForbidden(view.Apply(t.Context(), request(createSystem("mail", allowAll))))
			wantForbidden(view.Apply(t.Context(), workspace.Request{Steps: []workspace.Step{{Folder: &workspace.Folder{Files: []folder.File{{Path: "systems/shop/.keep"}}, Prune: true}}}}))
			wantForbidden(view.RevokeToken(t.Context(), token.ID))
			wantForbidden(view.CreateBinding(t.Context(), &access.Binding{Subject: new("ana"), Grant: binding.Grant}))
			wantForbidden(view.DeleteBinding(t.Context(), binding.ID))
			_, result, err := view.CreateToken(t.Context(), newToken(access.Viewer, "shop"))
			wantForbidden(result, err)
			_, err = view.Tokens(workspace.Paging{})
			wantCode(t, err, policies.Forbidden)
			_, err = view.Bindings(workspace.Paging{})
			wantCode(t, err, policies.Forbidden)
			_, err = view.Backup(t.Context())
			wantCode(t, err, policies.Forbidden)
		})
	}
}

func TestAStacksOwnerGrantsOnlyExceptionsThatAreTheStacksAlone(t *testing.T) {
	f := newFixture(t)
	grant := func(system, name string) *workspace.Result {
		return apply(t, f.as(access.Owner, "guard"), dryRun(grantException(system, name, nil)))
	}
	wantAccepted(t, grant("shop", "guard.export"))
	wantRefused(t, grant("shop", "vault.delete"), policies.Forbidden)
	wantRefused(t, grant("wiki", "guard.export"), policies.Forbidden)

	f.commit(setRules("vault", denyExportsUnlessExcepted))

	wantRefused(t, grant("bank", "guard.export"), policies.Forbidden)
}

func TestAGrantCarriesNoOtherChangeWithIt(t *testing.T) {
	f := newFixture(t)
	change := grantException("shop", "guard.export", nil)
	change.Modules = module("rules.rego", denyAll)
	wantRefused(t, apply(t, f.as(access.Owner, "guard"), request(change)), policies.Forbidden)
}

func TestRegoRefersOnlyToStacksThatItsAuthorReads(t *testing.T) {
	f := newFixture(t)
	f.commit(setData("vault", "codes", `[1234]`))
	change := dryRun(setRules("shop", `enforce contains {"entz": {data.stacks.vault.codes}}`))
	ownsShop := access.Grant{Role: access.Owner, Scope: "shop"}
	readsVault := access.Grant{Role: access.Viewer, Scope: "vault"}

	wantRefused(t, apply(t, f.ViewAs(access.NewPrincipal("ana", nil, ownsShop)), change), policies.Forbidden)
	wantAccepted(t, apply(t, f.ViewAs(access.NewPrincipal("ana", nil, ownsShop, readsVault)), change))
}

func TestARefusalDoesNotNameAUserThatTheCallerMayNotSee(t *testing.T) {
	f := newFixture(t)
	for scope, named := range map[string]bool{access.Workspace: true, "util": false} {
		result := apply(t, f.as(access.Administrator, scope), request(remove("util")))
		wantRefused(t, result, policies.InUse)
		if message := result.Errors[0].Error(); strings.Contains(message, "wiki") != named {
			t.Errorf("an administrator of %q is told: %s", scope, message)
		}
	}
}

// This is "Who sees what" in docs/security.md.
func TestListsHoldOnlyWhatTheCallerSees(t *testing.T) {
	f := newFixture(t)
	f.commit(grantException("bank", "guard.export", nil), grantException("bank", "other", nil))
	cases := []struct {
		scope                               string
		systems, stacks, labels, exceptions string
	}{
		{access.Workspace, "bank shop wiki", "guard vault", "free gold vault", "bank/guard.export bank/other"},
		{"shop", "shop", "guard", "gold", ""},
		{"wiki", "wiki", "", "free", ""},
		{"guard", "bank shop", "guard", "gold vault", "bank/guard.export"},
		{"vault", "bank", "vault", "gold vault", ""},
		{"util", "", "", "", ""},
	}
	for _, c := range cases {
		t.Run("a viewer of "+c.scope, func(t *testing.T) {
			view := f.as(access.Viewer, c.scope)
			all := workspace.Paging{}

			systems, err := view.Systems(workspace.SystemFilter{}, all)
			check(t, err)
			wantList(t, "the systems", ids(systems), strings.Fields(c.systems)...)
			wantTotal(t, systems, len(strings.Fields(c.systems)))

			stacks, err := view.Stacks("", workspace.Order{}, all)
			check(t, err)
			wantList(t, "the stacks", ids(stacks), strings.Fields(c.stacks)...)

			libraries, err := view.Libraries("", workspace.Order{}, all)
			check(t, err)
			wantList(t, "the libraries", ids(libraries), "util")

			labels, err := view.Labels(nil, all)
			check(t, err)
			values := each(labels.Nodes(), func(l *workspace.Label) string { return l.Value })
			wantList(t, "the labels' values", values, strings.Fields(c.labels)...)

			exceptions, err := view.Exceptions(t.Context(), workspace.ExceptionFilter{}, all)
			check(t, err)
			wantList(t, "the exceptions", ids(exceptions), strings.Fields(c.exceptions)...)
		})
	}
}

func TestNoPathThroughTheGraphLeadsToWhatIsHidden(t *testing.T) {
	view := newFixture(t).as(access.Viewer, "shop")
	all := workspace.Paging{}
	wantEqual(t, "bank, by its id", view.Owner("bank"), nil)

	guard, err := view.Stack("guard")
	check(t, err)
	covered, err := guard.Systems(all)
	check(t, err)
	wantList(t, "the systems of a stack", ids(covered), "shop")

	labelled, err := system(t, view, "shop").Labels()[0].Systems(all)
	check(t, err)
	wantList(t, "the systems of a label", ids(labelled), "shop")

	util, err := view.Library("util")
	check(t, err)
	users, err := util.Users(all)
	check(t, err)
	wantList(t, "the users of a library", ids(users))
}

func TestSeeingAnOwnerIsNotReadingIt(t *testing.T) {
	view := newFixture(t).as(access.Viewer, "guard")
	shop := system(t, view, "shop")
	all := workspace.Paging{}
	wantForbidden := func(result any, err error) {
		t.Helper()
		wantCode(t, err, policies.Forbidden)
		if !isNothing(nil, result) {
			t.Errorf("it reveals %v", result)
		}
	}

	wantForbidden(shop.Modules())
	wantForbidden(shop.MetadataModules())
	wantForbidden(shop.Data(nil))
	wantForbidden(shop.Warnings())
	wantForbidden(shop.Libraries())
	wantForbidden(shop.Features().Source())
	wantForbidden(shop.Features().Value(t.Context()))
	wantForbidden(shop.Subjects(t.Context(), "", all))
	wantForbidden(shop.Roles(t.Context(), all))
	wantForbidden(shop.Bundle(t.Context()))
	wantForbidden(shop.Agents(t.Context(), all))
	wantForbidden(view.RunTests(t.Context(), "shop", "", nil))
	wantForbidden(view.Decide(t.Context(), question("shop", "read")))
	for _, file := range files(t, view) {
		if !strings.HasPrefix(file.Path, "stacks/guard/") {
			t.Errorf("the export holds %s", file.Path)
		}
	}
}

func TestADeciderGetsTheVerdictAndNoExplanation(t *testing.T) {
	view := newFixture(t).as(access.Decider, "shop")

	decision, err := view.Decide(t.Context(), question("shop", "read"))

	check(t, err)
	wantEqual(t, "allowed", decision.Allowed(), true)
	wantEqual(t, "the system", decision.System(), nil)
	_, err = decision.Explanation()
	wantCode(t, err, policies.Forbidden)
}

func TestAnExplanationShowsAStacksSourceOnlyToItsReaders(t *testing.T) {
	f := newFixture(t)
	for scope, shown := range map[string]bool{access.Workspace: true, "shop": false} {
		decision, err := f.as(access.Viewer, scope).Decide(t.Context(), question("shop", "read"))
		check(t, err)
		explanation, err := decision.Explanation()
		check(t, err)

		rules, err := explanation.Stacks()[0].Rules(nil)
		check(t, err)
		stop, err := rules[0].StoppedAt()
		check(t, err)

		if len(rules) != 1 || (stop != nil) != shown {
			t.Errorf("a viewer of %q gets %d rules, want 1 whose source is shown: %t", scope, len(rules), shown)
		}
	}
}
