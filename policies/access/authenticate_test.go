package access_test

import (
	"slices"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/access"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func signIn(t *testing.T, authenticator *access.Authenticator, state *access.State, token string, now time.Time) *access.Principal {
	t.Helper()
	principal, err := authenticator.Authenticate(t.Context(), state, token, now)
	if err != nil {
		t.Fatal(err)
	}
	return principal
}

func wantRefused(t *testing.T, authenticator *access.Authenticator, state *access.State, token string, now time.Time) {
	t.Helper()
	principal, err := authenticator.Authenticate(t.Context(), state, token, now)
	if principal != nil || policies.CodeOf(err) != policies.Unauthenticated {
		t.Errorf("got the principal %+v and the error %v, want UNAUTHENTICATED", principal, err)
	}
}

func wantGrants(t *testing.T, principal *access.Principal, want ...access.Grant) {
	t.Helper()
	if !slices.Equal(principal.Grants, want) {
		t.Errorf("%s has %v, want %v", principal.Name, principal.Grants, want)
	}
}

func TestWithNothingConfiguredEveryoneAdministers(t *testing.T) {
	authenticator := access.NewAuthenticator("", nil)
	for _, token := range []string{"", "anything"} {
		principal := signIn(t, authenticator, &access.State{}, token, noon)
		wantGrants(t, principal, grant(access.Administrator, access.Workspace))
	}
}

func TestAnyWayOfSigningInClosesTheServer(t *testing.T) {
	token := &access.Token{Name: "ci"}
	hasToken, _ := withToken(t, &access.State{}, token)
	hadToken := patched(t, hasToken, hasToken.SetToken(token.ID, nil))
	cases := []struct {
		name          string
		authenticator *access.Authenticator
		state         *access.State
	}{
		{"an administrator's token", access.NewAuthenticator("root-secret", nil), &access.State{}},
		{"OIDC", newIssuer(t).authenticator(), &access.State{}},
		{"an API token", access.NewAuthenticator("", nil), hasToken},
		{"an API token that was revoked", access.NewAuthenticator("", nil), hadToken},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			if c.authenticator.IsOpen(c.state) {
				t.Error("the server is open")
			}
			wantRefused(t, c.authenticator, c.state, "", noon)
		})
	}
}

func TestTheAdministratorsTokenMustMatchExactly(t *testing.T) {
	authenticator := access.NewAuthenticator("root-secret", nil)
	principal := signIn(t, authenticator, &access.State{}, "root-secret", noon)
	wantGrants(t, principal, grant(access.Administrator, access.Workspace))
	for _, wrong := range []string{"root-secre", "root-secret ", "ROOT-SECRET"} {
		wantRefused(t, authenticator, &access.State{}, wrong, noon)
	}
}

func TestAnAPITokenCarriesItsNameAndGrants(t *testing.T) {
	token := &access.Token{Name: "ci", Grants: []access.Grant{grant(access.Owner, "shop")}}
	state, secret := withToken(t, &access.State{}, token)

	principal := signIn(t, access.NewAuthenticator("", nil), state, secret, noon)

	if principal.Name != "token:ci" {
		t.Errorf("the name is %q, want token:ci", principal.Name)
	}
	wantGrants(t, principal, token.Grants...)
}

func TestOnlyTheWholeSecretIsAnAPIToken(t *testing.T) {
	token := &access.Token{Name: "ci"}
	state, secret := withToken(t, &access.State{}, token)
	authenticator := access.NewAuthenticator("", nil)
	// Signing in first shows that what is remembered of the good token helps no other.
	signIn(t, authenticator, state, secret, noon)
	wrong := map[string]string{
		"cut short":       secret[:len(secret)-1],
		"made longer":     secret + "A",
		"only the id":     "ovr_" + token.ID,
		"the stored hash": "ovr_" + token.ID + "_" + token.Hash,
		"never stored":    new(access.Token).NewSecret(),
		"a JWT, no OIDC":  "a.b.c",
	}
	for name, text := range wrong {
		t.Run(name, func(t *testing.T) { wantRefused(t, authenticator, state, text, noon) })
	}
}

func TestAnAPITokenEndsAtItsExpiry(t *testing.T) {
	state, secret := withToken(t, &access.State{}, &access.Token{Name: "ci", ExpiresAt: &noon})
	authenticator := access.NewAuthenticator("", nil)
	signIn(t, authenticator, state, secret, noon.Add(-time.Nanosecond))
	wantRefused(t, authenticator, state, secret, noon)
}

func TestRevokingEndsATokenThatIsInUse(t *testing.T) {
	token := &access.Token{Name: "ci"}
	state, secret := withToken(t, &access.State{}, token)
	state, otherSecret := withToken(t, state, &access.Token{Name: "other"})
	authenticator := access.NewAuthenticator("", nil)
	signIn(t, authenticator, state, secret, noon)

	state = patched(t, state, state.SetToken(token.ID, nil))

	wantRefused(t, authenticator, state, secret, noon)
	signIn(t, authenticator, state, otherSecret, noon)
}
