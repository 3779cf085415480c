package workspace_test

import (
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/workspace"
)

func (f *fixture) storeBinding(binding *access.Binding) {
	f.t.Helper()
	result, err := f.admin().CreateBinding(f.t.Context(), binding)
	check(f.t, err)
	wantAccepted(f.t, result)
}

func bindingIDs(t *testing.T, view *workspace.View) []string {
	t.Helper()
	page, err := view.Bindings(workspace.Paging{})
	check(t, err)
	return each(page.Nodes(), func(b *access.Binding) string { return b.ID })
}

func TestTheFirstTokenClosesTheServerForGood(t *testing.T) {
	f := newEmpty(t)
	token := newToken(access.Viewer, access.Workspace)

	_, result, err := f.signIn("").CreateToken(t.Context(), token)

	check(t, err)
	wantList(t, "the warnings", each(result.Warnings, func(p *policies.Problem) string { return p.Code }), "SERVER_SECURED")
	f.revoke(token)
	_, err = f.Authenticate(t.Context(), "")
	wantCode(t, err, policies.Unauthenticated)
	wantEqual(t, "open after a restart", f.replica().IsOpen(), false)
}

func TestATokenSignsInAfterARestartThoughItsSecretIsNotStored(t *testing.T) {
	f := newFixture(t)
	token := newToken(access.Owner, "shop")
	secret := f.storeToken(token)

	view, err := f.replica().Authenticate(t.Context(), secret)

	check(t, err)
	wantEqual(t, "the name", view.Viewer().Name, "token:ci")
	wantList(t, "the grants", view.Viewer().Grants, token.Grants...)
	stored, err := f.store.Revisions(t.Context(), []int{2}, true)
	check(t, err)
	if text := string(policies.Encode(stored)); strings.Contains(text, secret) {
		t.Errorf("the secret is in %s", text)
	}
}

func TestAListedTokenSaysWhoMadeItAndWhen(t *testing.T) {
	f := newFixture(t)
	f.storeToken(newToken(access.Owner, "shop"))

	page, err := f.admin().Tokens(workspace.Paging{})

	check(t, err)
	wantList(t, "the authors", each(page.Nodes(), func(token *access.Token) string { return token.CreatedBy }), "root")
	wantEqual(t, "the time", page.Nodes()[0].CreatedAt.Unix(), f.Now().Unix())
}

func TestABadTokenIsRefusedAtTheFieldThatIsWrong(t *testing.T) {
	f := newFixture(t)
	good := newToken(access.Viewer, "shop").Grants
	cases := []struct {
		name  string
		token *access.Token
		code  policies.Code
		field string
	}{
		{"no name", &access.Token{Grants: good}, policies.Invalid, "input.name"},
		{"no role", &access.Token{Name: "ci"}, policies.Invalid, "input.grants"},
		{"an expiry of now", &access.Token{Name: "ci", Grants: good, ExpiresAt: new(f.Now())}, policies.Invalid, "input.expiresAt"},
		{"a scope that is missing", newToken(access.Viewer, "nowhere"), policies.NotFound, "input.grants.0.scope"},
		{"a decider of a stack", newToken(access.Decider, "guard"), policies.Invalid, "input.grants.0.scope"},
		{"an agent of a library", newToken(access.Agent, "util"), policies.Invalid, "input.grants.0.scope"},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			secret, result, err := f.admin().CreateToken(t.Context(), c.token)
			check(t, err)
			wantRefused(t, result, c.code)
			wantEqual(t, "the field", strings.Join(result.Errors[0].Field, "."), c.field)
			wantEqual(t, "the secret", secret, "")
		})
	}
	wantEqual(t, "open", f.IsOpen(), true)
}

// A request may wait its turn while its token ends.
func TestAViewCannotWriteOnceItsTokenHasEnded(t *testing.T) {
	endings := map[string]func(*fixture, *access.Token){
		"revoked": (*fixture).revoke,
		"expired": func(f *fixture, _ *access.Token) { f.advance(time.Hour) },
	}
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			token := newToken(access.Owner, "shop")
			token.ExpiresAt = new(f.Now().Add(time.Hour))
			view := f.signIn(f.storeToken(token))

			end(f, token)

			_, err := view.Apply(t.Context(), request(setRules("shop", denyAll)))
			wantCode(t, err, policies.Unauthenticated)
			wantAllowed(t, f.admin(), "shop", "read", true)
		})
	}
}

func TestGrantsOverAnOwnerEndWithIt(t *testing.T) {
	f := newFixture(t)
	overShop := access.Grant{Role: access.Owner, Scope: "shop"}
	overBank := access.Grant{Role: access.Owner, Scope: "bank"}
	secret := f.storeToken(&access.Token{Name: "ci", Grants: []access.Grant{overShop, overBank}})
	f.storeBinding(&access.Binding{Subject: new("bo"), Grant: overShop})
	earlier := f.signIn(secret)

	f.commit(remove("shop"))
	f.commit(createSystem("shop", allowAll))

	wantList(t, "the token's grants", f.signIn(secret).Viewer().Grants, overBank)
	wantList(t, "the bindings", bindingIDs(t, f.admin()))
	wantRefused(t, apply(t, earlier, request(rename("shop", "Mine"))), policies.Forbidden)
}

func TestABindingIsListedUntilItIsDeleted(t *testing.T) {
	f := newFixture(t)
	binding := &access.Binding{Group: new("staff"), Grant: access.Grant{Role: access.Viewer, Scope: "shop"}}
	f.storeBinding(binding)
	wantList(t, "the bindings", bindingIDs(t, f.admin()), binding.ID)

	result, err := f.admin().DeleteBinding(t.Context(), binding.ID)

	check(t, err)
	wantAccepted(t, result)
	wantList(t, "the bindings", bindingIDs(t, f.admin()))
}

func TestABindingNeedsEitherASubjectOrAGroup(t *testing.T) {
	f := newEmpty(t)
	for _, binding := range []*access.Binding{{}, {Subject: new("")}, {Subject: new("bo"), Group: new("staff")}} {
		binding.Grant.Role = access.Viewer
		result, err := f.admin().CreateBinding(t.Context(), binding)
		check(t, err)
		wantRefused(t, result, policies.Invalid)
	}
}

func TestTakingBackWhatWasNeverGivenIsRefused(t *testing.T) {
	f := newEmpty(t)
	result, err := f.admin().RevokeToken(t.Context(), "nowhere")
	check(t, err)
	wantRefused(t, result, policies.NotFound)

	result, err = f.admin().DeleteBinding(t.Context(), "nowhere")
	check(t, err)
	wantRefused(t, result, policies.NotFound)
}
