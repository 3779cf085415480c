package policies_test

import (
	"slices"
	"testing"

	"overrule/policies"
)

func TestSlipOf(t *testing.T) {
	known := []string{"denied", "users", "role_bindings", "ids", "tier1", "team_a"}
	for word, want := range map[string]string{
		"deneid": "denied", "denid": "denied", "Denied": "denied", "dennied": "denied", "user": "users", "role-bindings": "role_bindings",
		"IDs": "ids", "denied": "", "defined": "", "id": "", "tier2": "", "tier": "", "team_b": "", "taem_a": "team_a", "": "",
	} {
		if got := policies.SlipOf(word, slices.Values(known)); got != want {
			t.Errorf("%q: got %q, want %q", word, got, want)
		}
	}
}
