package access_test

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"overrule/policies"
	"overrule/policies/access"
)

func patched(t *testing.T, state *access.State, edits []policies.Edit) *access.State {
	t.Helper()
	next, err := state.Patch(edits)
	if err != nil {
		t.Fatal(err)
	}
	return next
}

// withToken gives the token an id and a secret, and stores it.
func withToken(t *testing.T, state *access.State, token *access.Token) (next *access.State, secret string) {
	t.Helper()
	secret = token.NewSecret()
	return patched(t, state, state.SetToken(token.ID, token)), secret
}

func withBindings(t *testing.T, state *access.State, bindings ...*access.Binding) *access.State {
	t.Helper()
	for _, binding := range bindings {
		state = patched(t, state, state.SetBinding(binding.ID, binding))
	}
	return state
}

func TestEachTokenGetsAnIDAndASecretOfItsOwn(t *testing.T) {
	var first, second access.Token
	firstSecret := first.NewSecret()
	secondSecret := second.NewSecret()
	if first.ID == second.ID {
		t.Errorf("both tokens have the id %q", first.ID)
	}
	// Ids are listed, so the rest of a secret must differ too.
	if strings.ReplaceAll(firstSecret, first.ID, "") == strings.ReplaceAll(secondSecret, second.ID, "") {
		t.Errorf("the secrets %q and %q differ only in their ids", firstSecret, secondSecret)
	}
}

func TestASecretIsNeverStored(t *testing.T) {
	token := &access.Token{Name: "ci"}
	secret := token.NewSecret()
	random := secret[strings.LastIndex(secret, "_")+1:]
	stored := policies.Encode(new(access.State).SetToken(token.ID, token))
	if strings.Contains(string(stored), random) {
		t.Errorf("the secret is in %s", stored)
	}
}

func TestPatchMakesANewStateAndLeavesTheOld(t *testing.T) {
	token := &access.Token{
		Name: "ci", Grants: []access.Grant{grant(access.Owner, "shop")},
		CreatedBy: "admin", CreatedAt: noon, ExpiresAt: new(noon.AddDate(0, 1, 0)),
	}
	binding := &access.Binding{ID: "b1", Group: new("staff"), Grant: grant(access.Viewer, "shop")}
	empty := &access.State{}
	state, _ := withToken(t, empty, token)
	state = withBindings(t, state, binding)

	removed := patched(t, state, slices.Concat(state.SetToken(token.ID, nil), state.SetBinding(binding.ID, nil)))

	if got := state.Tokens.Get(token.ID); !reflect.DeepEqual(got, token) {
		t.Errorf("the token is %+v, want %+v", got, token)
	}
	if got := state.Bindings.Get(binding.ID); !reflect.DeepEqual(got, binding) {
		t.Errorf("the binding is %+v, want %+v", got, binding)
	}
	if removed.Tokens.Len() != 0 || removed.Bindings.Len() != 0 {
		t.Errorf("%d tokens and %d bindings are left after removing them", removed.Tokens.Len(), removed.Bindings.Len())
	}
	if empty.Tokens.Len() != 0 || empty.Secured {
		t.Error("patching changed the state that it started from")
	}
}

// History is walked in both directions, so an edit must hold what it replaced.
func TestAReversedEditRestoresWhatItRemoved(t *testing.T) {
	binding := &access.Binding{ID: "b1", Subject: new("ana"), Grant: grant(access.Viewer, "shop")}
	state := withBindings(t, &access.State{}, binding)
	removal := state.SetBinding(binding.ID, nil)
	state = patched(t, state, removal)

	state = patched(t, state, []policies.Edit{removal[0].Reversed()})

	if got := state.Bindings.Get(binding.ID); !reflect.DeepEqual(got, binding) {
		t.Errorf("the binding is %+v, want %+v", got, binding)
	}
}

// What one release stores, every later one reads, so the stored form is spelt out.
func TestPatchReadsTheStoredForm(t *testing.T) {
	state := patched(t, &access.State{}, []policies.Edit{
		{Key: "@access/binding/b1", After: json.RawMessage(`{"id": "b1", "group": "staff", "grant": {"role": "VIEWER"}}`)},
		{Key: "@access/secured", After: json.RawMessage(`true`)},
		{Key: "@access/token/t1", After: json.RawMessage(`{
			"id": "t1", "name": "ci", "hash": "abc", "grants": [{"role": "OWNER", "scope": "shop"}],
			"createdBy": "admin", "createdAt": "2030-01-01T12:00:00Z", "expiresAt": "2030-01-02T12:00:00Z"}`)},
	})

	wantToken := &access.Token{
		ID: "t1", Name: "ci", Hash: "abc", Grants: []access.Grant{grant(access.Owner, "shop")},
		CreatedBy: "admin", CreatedAt: noon, ExpiresAt: new(noon.AddDate(0, 0, 1)),
	}
	if got := state.Tokens.Get("t1"); !reflect.DeepEqual(got, wantToken) {
		t.Errorf("the token is %+v, want %+v", got, wantToken)
	}
	wantBinding := &access.Binding{ID: "b1", Group: new("staff"), Grant: grant(access.Viewer, access.Workspace)}
	if got := state.Bindings.Get("b1"); !reflect.DeepEqual(got, wantBinding) {
		t.Errorf("the binding is %+v, want %+v", got, wantBinding)
	}
	if !state.Secured {
		t.Error("the state is not secured")
	}
}

func TestPatchRefusesWhatItCannotReadAndNamesTheKey(t *testing.T) {
	for _, edit := range []policies.Edit{
		{Key: "@access/password/p1", After: json.RawMessage(`{}`)},
		{Key: "@access/token/t1", After: json.RawMessage(`{"id":`)},
		{Key: "@access/binding/b1", After: json.RawMessage(`[]`)},
	} {
		_, err := new(access.State).Patch([]policies.Edit{edit})
		if err == nil || !strings.Contains(err.Error(), string(edit.Key)) {
			t.Errorf("%s: the error is %v", edit.Key, err)
		}
	}
}

func TestForgetTakesBackOnlyTheGrantsOverDeletedOwners(t *testing.T) {
	grants := []access.Grant{grant(access.Owner, "shop"), grant(access.Owner, "bank"), grant(access.Viewer, access.Workspace)}
	token := &access.Token{Name: "ci", Grants: grants}
	before, _ := withToken(t, &access.State{}, token)
	before = withBindings(t, before,
		&access.Binding{ID: "over-shop", Subject: new("ana"), Grant: grants[0]},
		&access.Binding{ID: "over-bank", Subject: new("ana"), Grant: grants[1]},
	)

	after := patched(t, before, before.Forget(map[string]bool{"shop": true}))

	if got := after.Tokens.Get(token.ID).Grants; !slices.Equal(got, grants[1:]) {
		t.Errorf("the token has %v, want %v", got, grants[1:])
	}
	if got := slices.Collect(after.Bindings.Keys()); !slices.Equal(got, []string{"over-bank"}) {
		t.Errorf("the bindings are %q, want only over-bank", got)
	}
	if got := before.Tokens.Get(token.ID).Grants; !slices.Equal(got, grants) {
		t.Errorf("the earlier state's token now has %v", got)
	}
}
