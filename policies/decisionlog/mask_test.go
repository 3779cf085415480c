package decisionlog

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/enginetest"
)

// entryFor decides a request on a system that has no rules.
func entryFor(t *testing.T, request string) *Entry {
	t.Helper()
	input, err := policies.ParseJSON([]byte(request))
	if err != nil {
		t.Fatal(err)
	}
	graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), map[string]*policies.Owner{"app": policies.NewOwner(policies.System, "app")})
	return &Entry{Graph: graph, Decision: graph.Decide(t.Context(), graph.Systems.Get("app"), input, time.Now())}
}

func recordOf(ctx context.Context, entry *Entry) (record Record) {
	entry.record(ctx, &record)
	return record
}

func TestAHeaderIsRemovedWithItsCopiesInEachUsualForm(t *testing.T) {
	for headers, want := range map[string]string{
		`["Authorization: Bearer s3cret"]`:                                                     `[]`,
		`["Authorization:s3cret"]`:                                                             `[]`,
		`{"Authorization": "Token s3cret"}`:                                                    `{}`,
		`{"Authorization": ["ApiKey s3cret"]}`:                                                 `{}`,
		`["Host", "a", "Authorization", "Bearer s3cret"]`:                                      `["Host","a","Authorization"]`,
		`["GET /x", "Authorization", "Bearer s3cret"]`:                                         `["GET /x","Authorization"]`,
		`[["Authorization", "Bearer s3cret", true]]`:                                           `[["Authorization",true]]`,
		`["Authorization:", "Bearer s3cret"]`:                                                  `[]`,
		`[" Authorization : Bearer s3cret\r\n"]`:                                               `[]`,
		`{"Authorization": " Bearer \ts3cret "}`:                                               `{}`,
		`{"Authorization": "s3cret\n"}`:                                                        `{}`,
		`{"Authorization": "Bearer Bearer s3cret"}`:                                            `{}`,
		`{"Authorization": "Token Bearer s3cret"}`:                                             `{}`,
		`{"authorization": "s3cret", "scopes": ["read", "write", "authorization", "billing"]}`: `{"scopes":["read","write","authorization","billing"]}`,
		`["Vary", "Authorization", "Proxy-Authorization", "Basic s3cret"]`:                     `["Vary","Authorization","Proxy-Authorization"]`,
		`[{"name": "Authorization", "values": ["Bearer s3cret"]}]`:                             `[{"name":"Authorization"}]`,
		`[{"Key": "authorization", "Value": "Bearer s3cret"}]`:                                 `[{"Key":"authorization"}]`,
		`{"authorization": "s3cret", "of": ["authorization", "a", "b"]}`:                       `{"of":["authorization","a","b"]}`,
	} {
		got := recordOf(t.Context(), entryFor(t, `{"headers": `+headers+`, "url": "/x?t=s3cret"}`))
		if want := `{"headers":` + want + `,"url":"/x?t=[masked]"}`; string(got.Input) != want {
			t.Errorf("%s:\n got %s\nwant %s", headers, got.Input, want)
		}
	}
}

func TestAStacksUpsertAppliesToWhatAnAgentHasMaskedAPartOf(t *testing.T) {
	stack := enginetest.Stack(`package stacks.guard.system.log
mask contains {"op": "upsert", "path": sprintf("/input/%s", [key]), "value": "X"} if some key in ["cards", "note"]`)
	graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), map[string]*policies.Owner{"app": enginetest.System(), "guard": stack})
	upload := Upload{
		Input:  enginetest.Value(`{"cards": ["second2222"], "note": "[masked] and more"}`),
		Result: enginetest.Value(`{"allowed": true}`),
		Masked: []string{"/input/cards/0", "/input/note"}, Erased: []string{"/input/cards/0"},
	}
	got := upload.Record(t.Context(), UploadFacts{Graph: graph, System: graph.Systems.Get("app")})
	enginetest.Equal(t, string(got.Input), `{"cards":"X","note":"X"}`)
}

func TestAKeyIsScrubbedOfALongSecretOnly(t *testing.T) {
	const long = "a-token-of-twenty-ch"
	for secret, want := range map[string]string{long: `{"session:[masked]":1}`, long[:19]: `{"session:` + long + `":1}`} {
		got := recordOf(t.Context(), entryFor(t, `{"jwt": "`+secret+`", "session:`+long+`": 1}`))
		if string(got.Input) != want {
			t.Errorf("got %s, want %s", got.Input, want)
		}
	}
}

func TestMaskingTakesMemoryInProportionToTheRequest(t *testing.T) {
	const n = 4000
	var members []string
	for i := range n {
		members = append(members, fmt.Sprintf(`"k%d": {"authorization": "s3cret"}`, i))
	}
	for name, rest := range map[string]string{
		"a scheme again and again": `"jwt": "` + strings.Repeat("Bearer ", n) + `\"s3cret"`,
		"copies under a long key":  `"jwt": "s3cret", "` + strings.Repeat("k", 7*n) + `": [` + strings.Repeat(`"s3cret",`, n) + `1]`,
		"a long list of headers":   `"h": [` + strings.Repeat(`"authorization: s3cret",`, n) + `1]`,
		"a wide object of headers": strings.Join(members, ","),
	} {
		request := `{"subject": "ana", ` + rest + `}`
		entry := entryFor(t, request)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		got := recordOf(t.Context(), entry)
		runtime.ReadMemStats(&after)
		if times := int(after.TotalAlloc-before.TotalAlloc) / len(request); times > 300 {
			t.Errorf("%s: it took %d times the request's size", name, times)
		}
		if got.Subject != "ana" || strings.Contains(string(got.Input), "s3cret") || len(got.MaskedInput()) == 0 {
			t.Errorf("%s: the record of %q has %.100s, and masked %.100s", name, got.Subject, got.Input, fmt.Sprint(got.Masked))
		}
	}
}

func TestALargeRequestWithSecretsIsNotKeptWhenThereIsNoTimeToMaskIt(t *testing.T) {
	ended, end := context.WithCancel(t.Context())
	end()
	padding := `"padding": "` + strings.Repeat("x", 20<<10) + `"`
	for request, want := range map[string][]string{
		`{"jwt": "s3cret", ` + padding + `}`: {"/input", "/result"},
		`{"jwt": "s3cret"}`:                  {"/input/jwt"},
		`{` + padding + `}`:                  nil,
	} {
		if got := recordOf(ended, entryFor(t, request)).Masked; !slices.Equal(got, want) {
			t.Errorf("%.30s: got %v, want %v", request, got, want)
		}
	}
}
