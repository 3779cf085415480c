package access_test

import (
	"slices"
	"testing"

	"overrule/policies/access"
)

var abilityNames = map[access.Ability]string{
	access.Decide:       "Decide",
	access.Read:         "Read",
	access.EditPolicy:   "EditPolicy",
	access.EditMetadata: "EditMetadata",
	access.Administer:   "Administer",
	access.RunAgent:     "RunAgent",
	access.List:         "List",
}

func holderOf(grants ...access.Grant) *access.Principal {
	return access.NewPrincipal("someone", nil, grants...)
}

func grant(role access.Role, scope string) access.Grant {
	return access.Grant{Role: role, Scope: scope}
}

// wantAbilities checks that a principal has these abilities over a scope, and no others.
func wantAbilities(t *testing.T, principal *access.Principal, scope string, want ...access.Ability) {
	t.Helper()
	for ability, name := range abilityNames {
		got := principal.Can(ability, scope)
		if got != slices.Contains(want, ability) {
			t.Errorf("with %v, Can(%s, %q) = %t", principal.Grants, name, scope, got)
		}
	}
}

// This is the table of roles in docs/security.md.
func TestEachRoleHasItsAbilitiesOverItsScopeAlone(t *testing.T) {
	roles := map[access.Role][]access.Ability{
		access.Decider:         {access.Decide},
		access.Lister:          {access.Decide, access.List},
		access.Agent:           {access.RunAgent},
		access.Viewer:          {access.Decide, access.List, access.Read},
		access.Owner:           {access.Decide, access.List, access.Read, access.EditPolicy},
		access.MetadataManager: {access.Decide, access.List, access.Read, access.EditMetadata},
		// No RunAgent: a bundle holds stacks, which one system's administrator may not read.
		access.Administrator: {access.Decide, access.List, access.Read, access.EditPolicy, access.EditMetadata, access.Administer},
		"NO_SUCH_ROLE":       nil,
	}
	for role, abilities := range roles {
		principal := holderOf(grant(role, "shop"))
		wantAbilities(t, principal, "shop", abilities...)
		wantAbilities(t, principal, "bank")
		wantAbilities(t, principal, access.Workspace)
	}
}

func TestARoleOverTheWorkspaceCoversEveryOwner(t *testing.T) {
	viewer := holderOf(grant(access.Viewer, access.Workspace))
	wantAbilities(t, viewer, access.Workspace, access.Decide, access.List, access.Read)
	wantAbilities(t, viewer, "shop", access.Decide, access.List, access.Read)
}

func TestAnAdministratorOfTheWorkspaceMayDoEverything(t *testing.T) {
	principal := access.Unrestricted("root")
	for ability, name := range abilityNames {
		if !principal.Can(ability, access.Workspace) {
			t.Errorf("the administrator lacks %s", name)
		}
	}
}

func TestGrantsAddUp(t *testing.T) {
	principal := holderOf(grant(access.Owner, "shop"), grant(access.Agent, "shop"), grant(access.Decider, access.Workspace))
	wantAbilities(t, principal, "shop", access.Decide, access.List, access.Read, access.EditPolicy, access.RunAgent)
	wantAbilities(t, principal, "bank", access.Decide)
}

func TestJoinedAbilitiesAskForAnyOneOfThem(t *testing.T) {
	roles := map[access.Role]bool{access.Owner: true, access.MetadataManager: true, access.Viewer: false}
	for role, want := range roles {
		if got := holderOf(grant(role, "shop")).Can(access.Edit, "shop"); got != want {
			t.Errorf("%s: Can(Edit) = %t, want %t", role, got, want)
		}
	}
}

func TestCanAnywhereLooksAtEveryGrant(t *testing.T) {
	principal := holderOf(grant(access.Viewer, "shop"), grant(access.Agent, "bank"))
	for ability, name := range abilityNames {
		want := ability == access.Decide || ability == access.List || ability == access.Read || ability == access.RunAgent
		if got := principal.CanAnywhere(ability); got != want {
			t.Errorf("CanAnywhere(%s) = %t, want %t", name, got, want)
		}
	}
}

func TestScopesAreTheOwnersGrantedByName(t *testing.T) {
	principal := holderOf(
		grant(access.Viewer, "shop"),
		grant(access.Owner, "shop"),
		grant(access.Owner, "bank"),
		grant(access.Decider, "wiki"),
		grant(access.Viewer, access.Workspace),
	)
	want := []string{"bank", "shop"}
	if got := principal.Scopes(access.Read); !slices.Equal(got, want) {
		t.Errorf("Scopes(Read) = %q, want %q", got, want)
	}
}
